import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import elf from "../../../../plugins/boot/format/elf.ts";
import { scratchDirectory } from "../../../support/scratch.ts";
import { testWith } from "../../../support/tools.ts";
import { ARM, assemble, assertRefused, CONTEXT, GCC, OBJCOPY, objcopy } from "../samples.ts";

const parse = (path, architecture = ARM) =>
  elf.parse(Deno.readFileSync(path), { ...CONTEXT, architecture });

const PROGRAM = ".word 0x11223344\n.bss\n.space 60";
const MIPS64 = { name: "MIPS", elfMachine: 8, addressBits: 64 };

/** An ELF64 file for MIPS with one segment, by the offsets of the System V ABI. */
function elf64(byteOrder, physical = 0x1_0000_2000n) {
  const file = new Uint8Array(124);
  const view = new DataView(file.buffer);
  const little = byteOrder === "little";
  file.set([0x7f, ...Buffer.from("ELF"), 2, little ? 1 : 2, 1]);
  for (const [at, half] of [[16, 2], [18, 8], [54, 56], [56, 1]]) view.setUint16(at, half, little);
  for (const [at, word] of [[64, 1], [68, 5]]) view.setUint32(at, word, little);
  const virtual = 0xffff_ffff_8000_2000n;
  const doubles = [[24, virtual + 2n], [32, 64n], [72, 120n], [80, virtual], [88, physical]];
  for (const [at, value] of [...doubles, [96, 4n], [104, 16n]]) {
    view.setBigUint64(at, value, little);
  }
  file.set([1, 2, 3, 4], 120);
  return file;
}

testWith([GCC], "ELF32 loads in either byte order, with its .bss", async () => {
  using dir = scratchDirectory();
  const contents = { little: [0x44, 0x33, 0x22, 0x11], big: [0x11, 0x22, 0x33, 0x44] };
  for (const [byteOrder, bytes] of Object.entries(contents)) {
    const path = await assemble(dir, PROGRAM, { flags: [`-m${byteOrder}-endian`, "-Wl,-N"] });
    assert.deepEqual(parse(path, { ...ARM, byteOrder }), {
      segments: [{ at: 0x10000, size: 64, bytes: Uint8Array.from(bytes) }],
      entry: 0x10000n,
    });
  }
});

Deno.test("ELF64 loads in either byte order, above 4 GiB", () => {
  for (const byteOrder of ["little", "big"]) {
    assert.deepEqual(elf.parse(elf64(byteOrder), { architecture: { ...MIPS64, byteOrder } }), {
      segments: [{ at: 0x1_0000_2000, size: 16, bytes: Uint8Array.of(1, 2, 3, 4) }],
      entry: 0x1_0000_2002n,
    });
  }
});

testWith([GCC, OBJCOPY], "ELF segments and the entry point use physical addresses", async () => {
  using dir = scratchDirectory();
  const linked = await assemble(dir, "nop", { textAddress: 0xc0008000 });
  const image = parse(
    await objcopy(linked, "elf32-littlearm", "--change-section-lma=*-0xc0000000"),
  );
  assert.deepEqual([image.segments[0].at, image.entry], [0x8000, 0x8000n]);
});

testWith([GCC], "an ELF .bss whose load address lies over code does not erase it", async () => {
  using dir = scratchDirectory();
  const script = dir.write(
    "rom.ld",
    `SECTIONS {
      .text 0x10000 : { *(.text) }
      .data 0x80000 : AT(0x10004) { *(.data) }
      .bss : { *(.bss) }
      .tail 0x10008 : AT(0x10008) { *(.tail) }
    }`,
  );
  const source = 'nop\n.data\n.word 1\n.bss\n.space 64\n.section .tail, "a"\n.word 2';
  const path = await assemble(dir, source, { flags: ["-T", script, "-Wl,--no-check-sections"] });
  const spans = parse(path).segments.map(({ at, bytes, size = bytes.length }) => [at, size]);
  assert.deepEqual(spans.filter(([, size]) => size > 0), [[0x10000, 4], [0x10004, 4], [
    0x10008,
    4,
  ]]);
});

Deno.test("an ELF file for another CPU is refused, naming both", async () => {
  const refused = (architecture, message) =>
    assertRefused(() => elf.parse(elf64("big"), { architecture }), message);
  await refused(ARM, /for MIPS, but this machine's CPU is ARM/);
  await refused({ ...MIPS64, byteOrder: "little" }, /big-endian MIPS, but .* little-endian MIPS/);
  await refused({ ...MIPS64, addressBits: 32 }, /64-bit MIPS, but .* 32-bit MIPS/);
});

Deno.test("a damaged ELF file is refused, with the cause", async () => {
  const context = { architecture: { ...MIPS64, byteOrder: "little" } };
  const good = elf64("little");
  for (
    const [file, message] of [
      [good.with(4, 3), /class is 3/],
      [good.with(5, 0), /byte order is 0/],
      [good.with(16, 1), /object file; link it/],
      [good.with(54, 8), /program headers are only 8 bytes/],
      [good.with(56, 0), /no segment to load/],
      [good.with(104, 2), /larger on disk than in memory/],
      [elf64("little", 1n << 63n), /0x8000000000000000 lies beyond any memory/],
    ]
  ) await assertRefused(() => elf.parse(file, context), message);
  for (let length = 4; length < good.length; length++) {
    await assertRefused(() => elf.parse(good.subarray(0, length), context), /^truncated/);
  }
});
