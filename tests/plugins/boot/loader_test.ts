import assert from "node:assert/strict";
import { createMachine } from "../../support/machine.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { testWith } from "../../support/tools.ts";
import { assertStartsAsInQemu } from "./oracle.ts";
import * as samples from "./samples.ts";

const { assertRefused, buildProbe, GCC, mkimage, OBJCOPY, objcopy, pattern, readMemory } = samples;

function load(options, settings = {}) {
  const devices = [{ plugin: "loader", options }];
  return createMachine("versatilepb", { devices, paused: true, ...settings });
}

const TOOLS = [GCC, OBJCOPY, "mkimage", "qemu-system-arm"];

testWith(TOOLS, "-device loader starts a guest as QEMU does", async (t) => {
  using dir = scratchDirectory();
  const elf = await buildProbe(dir);
  const raw = await objcopy(elf, "binary");
  const ramdisk = await mkimage(raw, "-T", "ramdisk");
  const cases = {
    "ELF, which ignores addr": [`file=${elf},addr=0x5000,cpu-num=0`],
    "Intel HEX": [`file=${await objcopy(elf, "ihex")},cpu-num=0`],
    "uImage, and one that is data": [
      `file=${await mkimage(raw)},cpu-num=0`,
      `file=${ramdisk},addr=0x4000000`,
    ],
    "raw, and ELF as raw": [`file=${raw},addr=32768,cpu-num=0`, `file=${elf},force-raw=on`],
    "a start address and data": [
      `file=${raw},addr=0x9000`,
      "addr=0x9000,cpu-num=0",
      "addr=0x100,data=0xfedcba9876543211,data-len=8",
      "addr=0x108,data=0xfedcba9876543211,data-len=8,data-be=on",
      "addr=0x111,data=0x11223344,data-len=3",
      "addr=0x118,data=0x1122334400000000,data-len=4,data-be=on",
      "addr=0440,data=-2,data-len=5",
      "addr=0x4000000,data=18446744073709551615,data-len=8",
    ],
  };
  for (const [name, loaders] of Object.entries(cases)) {
    const args = loaders.flatMap((options) => ["-device", `loader,${options}`]);
    await t.step(name, () => assertStartsAsInQemu(args));
  }
  const patch = ["-device", "loader,addr=0x108,data=7,data-len=4"];
  await t.step("data over -kernel's", () => assertStartsAsInQemu(["-kernel", raw, ...patch]));
});

Deno.test("-device loader warns when data-be drops the value's low bytes", async () => {
  const warnings = [];
  const options = { addr: "0x100", data: "0x11223344", "data-len": 4, "data-be": true };
  await using machine = await load(options, { warn: (message) => warnings.push(message) });
  assert.deepEqual(readMemory(machine, 0x100, 4), new Uint8Array(4));
  assert.match(warnings.join(), /shift the value left by 32 bits/);
});

Deno.test("-device loader refuses what it cannot do, with the cause", async () => {
  using dir = scratchDirectory();
  const file = dir.write("raw", pattern(16));
  for (
    const [options, message] of [
      [{}, /nothing to do/],
      [{ addr: "0x100" }, /nothing to do/],
      [{ "cpu-num": 0 }, /nothing to do/],
      [{ file, "cpu-num": 1 }, /there is no CPU 1/],
      [{ file, data: "1", "data-len": 1 }, /either file or data/],
      [{ addr: "1", "cpu-num": 0, "force-raw": true }, /force-raw needs a file/],
      [{ data: "1" }, /data needs data-len/],
      [{ data: "1", "data-len": 9 }, /data-len: expected at most 8/],
      [{ data: "0x10000000000000000", "data-len": 8 }, /data: expected a 64-bit number/],
      [{ file, addr: "08" }, /addr: expected a 64-bit number, found "08"/],
      [{ addr: "0x100000000", "cpu-num": 0 }, /32-bit CPU cannot start at 0x100000000/],
      [{ file, addr: "0x7fffff8" }, /raw" .* does not fit in memory/],
      [{ file, addr: "0xffffffffffffffff" }, /0xffffffffffffffff lies beyond any memory/],
      [{ file: dir.path("missing") }, /missing": no such file/],
      [{ file: dir.write("nothing", "") }, /nothing" is empty/],
      [{ file: dir.write("cut.hex", ":0130000001CE\n") }, /cut.hex": truncated/],
    ]
  ) await assertRefused(() => load(options), message);
  await assertRefused(
    () => load({ file, addr: "0x10008" }, { boot: { kernel: file } }),
    /file ".*raw" .* overlaps kernel/,
  );
});
