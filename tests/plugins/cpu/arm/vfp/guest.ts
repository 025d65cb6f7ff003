import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { compileArm } from "../../../../support/compile.ts";
import { runBackplane, runQemu } from "../../../../support/process.ts";

export const TOOLS = ["qemu-system-arm", "arm-linux-gnueabi-gcc"] as const;

export const TIERS = {
  "cold": "hot=off",
  "hot": "hot-threshold=1",
  "hot, after a profile": "hot-threshold=20",
  "hot, unoptimised": "hot-threshold=1,optimize=off",
};

/** Builds a C file of this folder together with generated assembly. */
export function compile(output: string, { program, assembly, flags = [] }) {
  return compileArm({
    files: [fileURLToPath(new URL(program, import.meta.url))],
    sources: { "generated.S": assembly },
    flags: ["-mfpu=vfp", "-mfloat-abi=softfp", "-Wl,-Tdata=0x100000", ...flags],
  }, output);
}

/** The lines that a program prints, in one of our tiers or, without one, in QEMU. */
export async function linesOf(elf: string, tier?: string): Promise<string[]> {
  const args = ["-M", "versatilepb", "-nographic", "-no-reboot", "-kernel", elf];
  const { code, stdout, stderr } =
    await (tier ? runBackplane([...args, "-accel", `tcg,verify=on,${tier}`]) : runQemu(args));
  assert.equal(code, 0, stderr);
  return stdout.trimEnd().split("\n");
}
