import assert from "node:assert/strict";
import { VFP_TABLE } from "../../../../../plugins/cpu/arm/vfp/table.ts";
import { scratchDirectory } from "../../../../support/scratch.ts";
import { testWith } from "../../../../support/tools.ts";
import { compile, linesOf, TIERS, TOOLS } from "./guest.ts";
import { pick, seededRandom } from "./values.ts";

const USER = 0xd0;
const SYSTEM = 0xdf;
const ENABLED = 1 << 30;
const STRIDE_2 = 3 << 20;
const length = (elements: number) => elements - 1 << 16;

const random = seededRandom(926);

function build(output: string, steps) {
  const code = steps.map(({ text }, i) => `step${i}: ${text}; svc 0`);
  const table = steps.map(({ cpsr = SYSTEM, fpexc = ENABLED, fpscr = 0, misalignment = 0 }, i) =>
    `.word step${i}, ${cpsr}, ${fpexc}, ${fpscr}, ${misalignment}`
  );
  const assembly = [...code, ".global steps, steps_end", "steps:", ...table, "steps_end:"];
  return compile(output, { program: "single_step.c", assembly: assembly.join("\n") });
}

/** Expects each step to leave what it leaves in QEMU. */
async function compare(t: Deno.TestContext, steps) {
  using directory = scratchDirectory();
  const elf = await build(directory.path("steps.elf"), steps);
  const expected = await linesOf(elf);
  assert.equal(expected.length, steps.length);
  for (const name of ["cold", "hot"]) {
    await t.step(name, async () => {
      const actual = await linesOf(elf, TIERS[name]);
      expected.forEach((line, i) => {
        const step = JSON.stringify(steps[i]);
        assert.ok(actual[i] === line, `${step}\nQEMU ${line}\nours ${actual[i]}`);
      });
    });
  }
}

/** Whether the manual leaves the word's outcome open, in a way in which we differ from QEMU. */
function isUnpredictable(word: number): boolean {
  const line = VFP_TABLE.match(word);
  const { l, t, u, z, m, M, r } = line?.fields(word) ?? {};
  if (line?.meaning.name.startsWith("fmdlr")) return l && t === 15;
  if (line?.meaning.name.startsWith("fmsrr")) {
    return (l && (t === 15 || u === 15 || t === u)) || (!z && m === 15 && M);
  }
  // This one is defined, but would overwrite the test.
  return r === 15 && !l;
}

/** QEMU 7.2 writes all but the first element of these to the wrong bank. */
function isMonadicOnDoubleVector(word: number): boolean {
  const line = VFP_TABLE.match(word);
  const { z, m } = line?.fields(word) ?? {};
  return ["fcpy", "fabs", "fneg", "fsqrt"].includes(line?.meaning.name) && z && m >= 4;
}

const instruction = (word: number) => `.inst 0x${(word >>> 0).toString(16)}`;

/** Words that match each line of the table, mostly with registers and counts that exist. */
function samples(count: number): number[] {
  return VFP_TABLE.encodings.flatMap(({ mask, bits }) =>
    Array.from({ length: count }, () => {
      const noise = random(2 ** 28) & pick(random, [-1, ~0x40_00a0, ~0x40_00f0]);
      return 0xe << 28 | bits | noise & ~mask;
    })
  ).filter((word) => !isUnpredictable(word));
}

testWith(TOOLS, "each VFP encoding does what QEMU's does, in each mode", (t) =>
  compare(
    t,
    samples(24).map((word) => ({
      text: instruction(word),
      cpsr: pick(random, [USER, SYSTEM]) | random(16) << 28,
      fpexc: random(5) ? ENABLED : 0,
      fpscr: random(2 ** 32) & ~(STRIDE_2 | length(8)),
      misalignment: random(6) ? 0 : 1 + random(3),
    })),
  ));

testWith(TOOLS, "the neighbours of VFP encodings are undefined where QEMU's are", (t) => {
  const flippable = Array.from({ length: 25 }, (_, bit) => bit).filter((b) => b < 9 || b > 11);
  const words = samples(2).flatMap((word) => flippable.map((bit) => word ^ 1 << bit));
  const inCoprocessorSpace = (word: number) => (word >> 24 & 15) !== 15;
  return compare(
    t,
    words.filter((word) => inCoprocessorSpace(word) && !isUnpredictable(word))
      .map((word) => ({ text: instruction(word) })),
  );
});

testWith(TOOLS, "short vectors step through their banks as QEMU's do", (t) =>
  compare(
    t,
    samples(16).filter((word) => !isMonadicOnDoubleVector(word)).map((word) => {
      const double = word & 1 << 8;
      const strided = double && !random(3);
      const fpscr = strided ? STRIDE_2 | length(2) : length(2 + random(double ? 3 : 7));
      return { text: instruction(word), fpscr };
    }),
  ));

testWith(TOOLS, "short vectors follow ARM's manual where QEMU 7.2 does not", async () => {
  using directory = scratchDirectory();
  const steps = [
    { text: "vmov.f32 s0, s0", copies: {} },
    { text: "vmov.f32 s14, s25", fpscr: STRIDE_2 | length(3), copies: { 14: 25, 8: 27, 10: 29 } },
    { text: "vmov.f64 d7, d12", fpscr: length(2), copies: { 14: 24, 15: 25, 8: 26, 9: 27 } },
  ];
  const lines = await linesOf(await build(directory.path("steps.elf"), steps), TIERS.cold);
  const singles = lines.map((line) => line.split(" ").slice(-32));
  const [initial] = singles;
  steps.forEach(({ text, copies }, i) => {
    assert.deepEqual(singles[i], initial.map((_, n) => initial[copies[n] ?? n]), text);
  });
});
