import assert from "node:assert/strict";
import { readDeviceTree, writeDeviceTree } from "../../../plugins/boot/device_tree/blob.ts";
import { patchDeviceTree } from "../../../plugins/boot/device_tree/patch.ts";
import { createMachine } from "../../support/machine.ts";
import { runQemu } from "../../support/process.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { testWith } from "../../support/tools.ts";
import { assertRefused, BOARD_DTS, decompile, dtc, pattern, readMemory } from "./samples.ts";

const ram = { at: 0, size: 1 << 20 };

async function compile(source, ...flags) {
  using dir = scratchDirectory();
  return Deno.readFileSync(await dtc(dir, source, ...flags));
}

testWith(["dtc"], "a device tree of version 16 or 17 is written back as it was read", async () => {
  for (const version of ["16", "17"]) {
    const blob = await compile(BOARD_DTS, "-V", version, "-b", "3");
    const copy = writeDeviceTree(readDeviceTree(blob));
    assert.equal(await decompile(copy), await decompile(blob));
    assert.equal(readDeviceTree(copy).bootCpu, 3);
  }
});

testWith(["dtc", "qemu-system-arm"], "the guest gets the device tree that QEMU gives", async () => {
  using dir = scratchDirectory();
  const kernel = dir.write("kernel", pattern(64));
  const initrd = dir.write("initrd", pattern(5000));
  const wide = `/dts-v1/; / { #address-cells = <2>; #size-cells = <2>;
    memory@80 { reg = <0 1 0 2>; }; memory@90 { }; memory-controller { on; };
    chosen { bootargs = "its own"; }; };`;
  const bare = "/dts-v1/; / { #address-cells = <1>; #size-cells = <1>; };";
  for (
    const [source, request] of [
      [BOARD_DTS, { initrd, append: 'a="b, c" caf\u00e9 $HOME %s \\n' }],
      [wide, { initrd, append: "" }],
      [wide, { append: "another" }],
      [bare, { append: "x" }],
    ]
  ) {
    const boot = { kernel, dtb: await dtc(dir, source), ...request };
    const args = Object.entries(boot).flatMap(([option, value]) => [`-${option}`, value]);
    await runQemu(["-M", `versatilepb,dumpdtb=${dir.path("dump")}`, "-display", "none", ...args]);
    const expected = Deno.readFileSync(dir.path("dump"));

    await using machine = await createMachine("versatilepb", { boot, paused: true });
    machine.step(4);
    const at = Number(machine.processors[0].readRegister("r2"));
    const actual = readMemory(machine, at, expected.length);
    assert.equal(await decompile(actual), await decompile(expected));
  }
});

testWith(["dtc"], "a device tree grows to hold a long command line", async () => {
  const commandLine = "x".repeat(50_000);
  const patched = patchDeviceTree(await compile(BOARD_DTS), { ram, commandLine });
  assert.ok((await decompile(patched)).includes(`bootargs = "${commandLine}";`));
});

testWith(["dtc"], "a device tree that cannot be used is refused, with the cause", async () => {
  const good = await compile(BOARD_DTS);
  const nested = `/dts-v1/; / { ${"a {".repeat(256)} ${"};".repeat(256)} };`;
  const structureAt = new DataView(good.buffer).getUint32(8);
  for (
    const [blob, message] of [
      [new TextEncoder().encode(BOARD_DTS), /not a device tree blob; compile .*dtc/],
      [await compile(BOARD_DTS, "-V", "3"), /version 3/],
      [await compile("/dts-v1/; / { };"), /needs a #address-cells/],
      [await compile(nested), /nest more than 256 deep/],
      [good.with(structureAt + 3, 7), /stray token 7/],
    ]
  ) await assertRefused(() => patchDeviceTree(blob, { ram }), message);
  for (let length = 4; length < good.length; length++) {
    await assertRefused(() => patchDeviceTree(good.subarray(0, length), { ram }), /^truncated/);
  }
});
