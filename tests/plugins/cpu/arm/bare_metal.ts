import assert from "node:assert/strict";
import { compileArm } from "../../../support/compile.ts";
import { projectPath } from "../../../support/paths.ts";
import { runBackplane, runQemu } from "../../../support/process.ts";

export const TOOLS = ["qemu-system-arm", "arm-linux-gnueabi-gcc"];

export const BOARD = "-M versatilepb -display none -monitor none".split(" ");

/** Each runs a command line, as `runBackplane` does. */
export const TIERS = Object.fromEntries(
  Object.entries({
    cold: "hot=off",
    warming: "hot-threshold=4",
    hot: "hot-threshold=1",
    unoptimized: "hot-threshold=1,optimize=off",
  }).map(([name, settings]) => [
    name,
    (args, options) => runBackplane([...args, "-accel", `tcg,verify=on,${settings}`], options),
  ]),
);

export const EVERY_EMULATOR = { qemu: runQemu, ...TIERS };

/** Builds one of the C programs in `programs/`. */
export function compileProgram(name, directory) {
  const files = ["start.S", `${name}.c`].map((file) =>
    projectPath(`tests/plugins/cpu/arm/programs/${file}`)
  );
  return compileArm({ files, flags: ["-marm", "-O1"], textAddress: 0 }, directory.path("program"));
}

/** Builds a program of a few lines of assembly, at 0x10000. */
export function assemble(code, directory) {
  const sources = { "a.S": `.syntax unified\n.global _start\n_start:\n${code}` };
  return compileArm({ sources }, directory.path("program"));
}

/** Asserts that a program made checks and that all passed. */
export function assertPassed(output, { code, stderr }) {
  assert.equal(code, 0, `${output.match(/^FAILED.*/gm)?.join("\n")}\n${stderr}`);
  assert.match(output, /^(?!0{8})[\da-f]{8} checks\n$/m);
}
