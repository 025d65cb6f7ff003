/** Files to boot, made by the tools that users make them with. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { compileArm } from "../../support/compile.ts";
import { projectPath } from "../../support/paths.ts";
import { runTool } from "../../support/process.ts";

export const GCC = "arm-linux-gnueabi-gcc";
export const OBJCOPY = "arm-linux-gnueabi-objcopy";

export const ARM = { name: "ARM", elfMachine: 40, addressBits: 32, byteOrder: "little" };
export const CONTEXT = { architecture: ARM, defaultAddress: 0x10000, maxSize: 1 << 20 };

export const BOARD_DTS = `/dts-v1/;
/memreserve/ 0x1000 0x2000;
/ {
  #address-cells = <1>;
  #size-cells = <1>;
  model = "a board";
  memory { device_type = "memory"; reg = <0 0x1000>; };
  chosen { stdout-path = "/bus/uart@100"; };
  bus { empty; odd = [01 02 03]; uart@100 { compatible = "a", "b"; }; };
};`;

/** Bytes in which no stretch looks like another. */
export function pattern(size) {
  return Uint8Array.from({ length: size }, (_, i) => Math.imul(i + 1, 0x9e3779b1) >>> 24);
}

export function buildProbe(dir, textAddress = 0x20000) {
  const files = [projectPath("tests/plugins/boot/probe.S")];
  return compileArm({ files, textAddress }, dir.path("probe.elf"));
}

/** An ELF file whose code is `assembly`. */
export function assemble(dir, assembly, options = {}) {
  const sources = { "a.S": `.global _start\n_start:\n${assembly}` };
  return compileArm({ sources, ...options }, dir.path(`${crypto.randomUUID()}.elf`));
}

export async function objcopy(input, format, ...flags) {
  const output = `${input}.${format}`;
  await runTool([OBJCOPY, "-O", format, ...flags, input, output]);
  return output;
}

/** Wraps a file as an ARM Linux kernel for 0x8000, unless `flags` say otherwise. */
export async function mkimage(input, ...flags) {
  const output = `${input}.${crypto.randomUUID()}.uimage`;
  const defaults = "-A arm -O linux -T kernel -C none -a 0x8000 -e 0x8000 -n sample".split(" ");
  await runTool(["mkimage", ...defaults, ...flags, "-d", input, output], {
    env: { SOURCE_DATE_EPOCH: "0" },
  });
  return output;
}

export async function dtc(dir, source = BOARD_DTS, ...flags) {
  const output = dir.path(`${crypto.randomUUID()}.dtb`);
  await runTool(["dtc", "-q", "-I", "dts", "-O", "dtb", ...flags, "-o", output], { stdin: source });
  return output;
}

/** A blob as source text, with its nodes and properties sorted. */
export function decompile(blob) {
  return runTool(["dtc", "-q", "-s", "-I", "dtb", "-O", "dts"], { stdin: blob });
}

/** Puts a zImage's header before position-independent code. */
export function zImage(code, { unpackedSize = 0 } = {}) {
  const header = Buffer.alloc(0x50);
  header.writeUInt32LE(0xea000012, 0); // b 0x50
  header.writeUInt32LE(0x016f2818, 0x24);
  header.writeUInt32LE(header.length + code.length, 0x2c);
  header.writeUInt32LE(0x04030201, 0x30);
  const table = [0x45454545, 0x3c, 4, 0x5a534c4b, 0x4c, 0, unpackedSize];
  table.forEach((word, i) => header.writeUInt32LE(word, 0x34 + 4 * i));
  return new Uint8Array([...header, ...code]);
}

/** Checks that an action fails with a one-line `UserError`. */
export function assertRefused(action, message) {
  return assert.rejects(async () => await action(), (error) => {
    assert.equal(error.name, "UserError", error.stack);
    assert.match(error.message, message);
    assert.doesNotMatch(error.message, /\n/);
    return true;
  });
}

export function readMemory(machine, at, size) {
  const bytes = new Uint8Array(size);
  assert.ok(machine.bus.readBytes(at, bytes));
  return bytes;
}
