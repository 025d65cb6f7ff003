import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { createMachine } from "../../support/machine.ts";
import { runBackplane } from "../../support/process.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { testWith } from "../../support/tools.ts";
import { assertStartsAsInQemu } from "./oracle.ts";
import * as samples from "./samples.ts";

const { assemble, assertRefused, buildProbe, dtc, GCC, mkimage, OBJCOPY, objcopy } = samples;
const { pattern, readMemory, zImage } = samples;

const MAKERS = [GCC, OBJCOPY, "dtc", "mkimage"];

/** A paused machine, and the warnings that it gave. */
async function boot(request, options = {}) {
  const warnings = [];
  const warn = (message) => warnings.push(message);
  const settings = { boot: request, paused: true, warn, ...options };
  return Object.assign(await createMachine("versatilepb", settings), { warnings });
}

testWith([...MAKERS, "qemu-system-arm"], "-kernel starts a guest as QEMU does", async (t) => {
  using dir = scratchDirectory();
  const elf = await buildProbe(dir);
  const raw = await objcopy(elf, "binary");
  const code = Deno.readFileSync(raw);
  const initrd = dir.write("initrd", pattern(5001));
  const ramdisk = await mkimage(initrd, "-T", "ramdisk", "-C", "gzip");
  const dtb = await dtc(dir);
  const high = await mkimage(raw, "-a", "0x5000000", "-e", "0x5000000");
  const cases = {
    "ELF": [elf, "-append", "unseen"],
    "ELF moved": [await objcopy(elf, "elf32-littlearm", "--change-section-lma=*+0x100000")],
    "raw": [raw],
    "raw with ATAGs": [raw, "-initrd", initrd, "-append", "root=/dev/ram caf\u00e9 "],
    "raw in an odd amount of RAM": [raw, "-m", "65", "-initrd", initrd, "-dtb", dtb],
    "zImage": [dir.write("zImage", zImage(code)), "-m", "256", "-initrd", initrd, "-dtb", dtb],
    "uImage and ramdisk": [await mkimage(raw), "-initrd", ramdisk, "-append", "1234"],
    "gzipped uImage": [await mkimage(dir.write("gz", gzipSync(code)), "-C", "gzip"), "-dtb", dtb],
    "uImage past the initrd's place": [high, "-initrd", initrd],
    "uImage that runs in place": [await mkimage(raw, "-T", "kernel_noload", "-e", "0")],
    "uImage of another system": [await mkimage(raw, "-O", "rtems")],
  };
  for (const [name, args] of Object.entries(cases)) {
    await t.step(name, () => assertStartsAsInQemu(["-kernel", ...args]));
  }
});

testWith([GCC], "an ELF entry point with bit 0 set starts in Thumb", async () => {
  using dir = scratchDirectory();
  const source = ".thumb\n.global go\n.thumb_func\ngo: mov r3, #42";
  await using machine = await boot({
    kernel: await assemble(dir, source, { flags: ["-Wl,-ego"] }),
  });
  machine.step(1);
  assert.equal(machine.processors[0].readRegister("r3"), 42n);
});

Deno.test("Intel HEX with no start record starts at its lowest address", async () => {
  using dir = scratchDirectory();
  const kernel = dir.write("a.hex", ":0130000001CE\n:0120000002DD\n:00000001FF\n");
  await using machine = await boot({ kernel });
  assert.equal(machine.processors[0].readRegister("pc"), 0x2000n);
  assert.deepEqual([machine.bus.read(0x2000, 1), machine.bus.read(0x3000, 1)], [2, 1]);
});

testWith(
  [GCC, "dtc"],
  "a bare-metal program finds -dtb at 0, and is told what it lacks",
  async () => {
    using dir = scratchDirectory();
    const dtb = await dtc(dir);
    await using roomy = await boot({ kernel: await assemble(dir, "nop"), dtb });
    assert.deepEqual(readMemory(roomy, 0, 4), Uint8Array.of(0xd0, 0x0d, 0xfe, 0xed));
    assert.deepEqual(roomy.warnings, []);

    const kernel = await assemble(dir, ".word 7", { textAddress: 0 });
    await using tight = await boot({ kernel, dtb, initrd: dtb });
    assert.equal(tight.bus.read(0, 4), 7);
    assert.match(tight.warnings.join("\n"), /-initrd is not loaded.*\n.*dtb" is not loaded/);
  },
);

Deno.test("a gzipped -kernel is run as raw code, with a warning", async () => {
  using dir = scratchDirectory();
  await using machine = await boot({ kernel: dir.write("Image.gz", gzipSync(pattern(64))) });
  assert.equal(machine.bus.read(0x10000, 2), 0x8b1f);
  assert.match(machine.warnings.join(), /looks like a gzip file/);
});

testWith(["mkimage"], "a zImage that lacks room to unpack itself is noticed", async () => {
  using dir = scratchDirectory();
  const bare = dir.write("zImage", zImage(pattern(64), { unpackedSize: 8 << 20 }));
  const initrd = dir.write("initrd", pattern(64));
  for (const kernel of [bare, await mkimage(bare)]) {
    await assertRefused(() => boot({ kernel }, { ramSize: 8 << 20 }), /needs 9 MiB to unpack/);
    await using tight = await boot({ kernel, initrd }, { ramSize: 16 << 20 });
    assert.match(tight.warnings.join(), /will unpack itself over initrd/);
    await using roomy = await boot({ kernel, initrd }, { ramSize: 17 << 20 });
    assert.deepEqual(roomy.warnings, []);
  }
});

testWith(MAKERS, "a file that cannot be booted is refused by name, with the cause", async () => {
  using dir = scratchDirectory();
  const ramSize = 1 << 20;
  const kernel = dir.write("raw", pattern(64));
  const [missing, empty] = [dir.path("missing"), dir.write("nothing", "")];
  const big = dir.write("big", new Uint8Array(ramSize));
  const huge = dir.write("huge", "");
  Deno.truncateSync(huge, 2 ** 31);
  const ramdisk = Deno.readFileSync(await mkimage(kernel, "-T", "ramdisk"));
  const retyped = Deno.readFileSync(await mkimage(kernel)).with(30, 3);
  const dtb = await dtc(dir);
  const refused = (request, message) => assertRefused(() => boot(request, { ramSize }), message);

  for (
    const [option, what] of [["kernel", "kernel"], ["initrd", "initrd"], ["dtb", "device tree"]]
  ) {
    const given = (path) => ({ kernel, [option]: path });
    await refused(given(missing), new RegExp(`${what} ".*missing": no such file`));
    await refused(given(dir.path()), new RegExp(`${what} ".*": is a directory`));
    await refused(given(empty), new RegExp(`${what} ".*nothing" is empty`));
    await refused(given(huge), new RegExp(`${what} ".*huge" is too large`));
  }
  for (
    const [request, message] of [
      [{ initrd: kernel }, /-initrd needs -kernel/],
      [{ dtb }, /-dtb needs -kernel/],
      [{ append: "quiet" }, /-append needs -kernel/],
      [{ kernel: big }, /kernel ".*big" .* does not fit in memory: RAM is 1 MiB/],
      [{ kernel, initrd: big }, /initrd ".*big" .* does not fit in memory/],
      [{ kernel: await assemble(dir, "nop", { textAddress: 0xc0008000 }) }, /0xc0008000.* not fit/],
      [{ kernel: dir.write("cut", zImage(pattern(64)).subarray(0, 99)) }, /cut": truncated/],
      [{ kernel: dir.write("rd", ramdisk) }, /rd": a uImage of type ramdisk, not a kernel/],
      [{ kernel: dir.write("retyped", retyped) }, /retyped": damaged uImage/],
      [{ kernel: dtb }, /give a device tree to -dtb/],
      [{ kernel, initrd: dir.write("bad", ramdisk.with(70, 0)) }, /initrd ".*bad": damaged uImage/],
      [{ kernel, dtb: kernel }, /device tree ".*raw": not a device tree blob/],
      [{ kernel, append: "x".repeat(70_000) }, /ATAG list .* overlaps kernel/],
    ]
  ) await refused(request, message);
});

testWith([GCC], "an ELF file for another CPU exits 1, with one line that names both", async () => {
  using dir = scratchDirectory();
  dir.write("x86.elf", Deno.readFileSync(await assemble(dir, "nop")).with(18, 3));
  const args = ["-M", "versatilepb", "-nographic", "-kernel", "x86.elf"];
  assert.deepEqual(await runBackplane(args, { cwd: dir.path() }), {
    code: 1,
    stdout: "",
    stderr: `backplane: kernel "x86.elf": an ELF file for x86, but this machine's CPU is ARM\n`,
  });
});
