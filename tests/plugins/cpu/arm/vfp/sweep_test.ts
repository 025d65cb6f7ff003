import assert from "node:assert/strict";
import { scratchDirectory } from "../../../../support/scratch.ts";
import { testWith } from "../../../../support/tools.ts";
import { compile, linesOf, TIERS, TOOLS } from "./guest.ts";
import * as values from "./values.ts";

const RANDOM_CASES = 500;
const SETTINGS = 32;

/** Fd is d0 or s0, Fn is d1 or s2, and Fm is d2 or s4. Each comes with its table of operands. */
function operationsOf(table: string, type: string, [d, n, m]: string[]) {
  const binary = ["vmla", "vmls", "vnmla", "vnmls", "vmul", "vnmul", "vadd", "vsub", "vdiv"];
  const toInteger = ["vcvt.s32", "vcvt.u32", "vcvtr.s32", "vcvtr.u32"];
  return [
    ...binary.map((name) => `${name}.${type} ${d}, ${n}, ${m}`),
    ...["vmov", "vabs", "vneg", "vsqrt"].map((name) => `${name}.${type} ${d}, ${m}`),
    ...["vcmp", "vcmpe"].flatMap((name) => [m, "#0"].map((to) => `${name}.${type} ${n}, ${to}`)),
    ...toInteger.map((name) => `${name}.${type} s0, ${m}`),
    type === "f32" ? "vcvt.f64.f32 d0, s4" : "vcvt.f32.f64 s0, d2",
    ...["s32", "u32"].map((integer) => `vcvt.${type}.${integer} ${d}, s4`),
  ].map((text) => ({ text, table }));
}

const OPERATIONS = [
  ...operationsOf("singles", "f32", ["s0", "s2", "s4"]),
  ...operationsOf("doubles", "f64", ["d0", "d1", "d2"]),
];

function operandTable(name: string, layout: values.Layout): string {
  const random = values.seededRandom(layout.fractionBits);
  const corners = values.corners(layout);
  const any = () => random(4) ? values.randomBits(random, layout) : values.pick(random, corners);
  const cases = corners.flatMap((n) => corners.map((m) => [values.pick(random, corners), n, m]));
  for (let i = 0; i < RANDOM_CASES; i++) {
    const n = any();
    cases.push([any(), n, values.randomPartner(random, layout, n)]);
  }
  return `${name}:\n${cases.map((operands) => `.quad ${operands}\n`).join("")}${name}_end:`;
}

const ASSEMBLY = `
  ${
  OPERATIONS.map(({ text }, n) => `
  run${n}:
    vldmia r0, {d0-d2}
    vmsr fpscr, r1
    ${text}
    vmrs r1, fpscr
    vstr d0, [r2]
    str r1, [r2, #8]
    bx lr`).join("")
}
  .data
  .balign 8
  .global operations, operations_end
  operations:
  ${OPERATIONS.map(({ table }, n) => `.word run${n}, ${table}, ${table}_end`).join("\n")}
  operations_end:
  ${operandTable("singles", values.SINGLE_LAYOUT)}
  ${operandTable("doubles", values.DOUBLE_LAYOUT)}`;

testWith(TOOLS, "every VFP operation gives QEMU's result and flags in every mode", async (t) => {
  using directory = scratchDirectory();
  const build = (name, flags = []) =>
    compile(directory.path(name), { program: "sweep.c", assembly: ASSEMBLY, flags });
  const elf = await build("sweep.elf");
  const expected = await linesOf(elf);
  assert.equal(expected.length, OPERATIONS.length * SETTINGS);

  /** Finds the case behind a hash that differs. */
  async function explain(line: string, tier: string) {
    const [n, fpscr] = line.split(" ").map((word) => `0x${word}`);
    const elf = await build("shown.elf", [`-DSHOWN_OPERATION=${n}`, `-DSHOWN_FPSCR=${fpscr}`]);
    const [theirs, ours] = [await linesOf(elf), await linesOf(elf, tier)];
    const at = theirs.findIndex((line, i) => line !== ours[i]);
    return `${OPERATIONS[Number(n)].text} with FPSCR ${fpscr}; d0, d1, d2, then d0 and FPSCR:\n` +
      `QEMU ${theirs[at]}\nours ${ours[at]}`;
  }

  for (const [name, tier] of Object.entries(TIERS)) {
    await t.step(name, async () => {
      const actual = await linesOf(elf, tier);
      const wrong = expected.find((line, i) => line !== actual[i]);
      if (wrong) assert.fail(await explain(wrong, tier));
    });
  }
});
