import { testWith } from "../support/tools.ts";
import { Batch, type Disagreement } from "./batch.ts";
import { type Emulator, oracleFor } from "./emulators.ts";
import type { Case } from "./program.ts";
import { Random } from "./random.ts";
import { describeFailure } from "./report.ts";
import { readSettings, type Settings } from "./settings.ts";
import { shrink } from "./shrink.ts";
import type { Target } from "./target.ts";

/** A family of random cases. */
export interface Suite {
  readonly name: string;
  readonly target: Target;
  generate(random: Random): Case;
}

const CASES_PER_IMAGE = 250;

/** A hang is slow to detect, so shrinking waits less for one, and settles for what it has in time. */
const SHRINK_PATIENCE_MS = 8000;
const SHRINK_BUDGET_MS = 120_000;

/** Declares the test that a suite's cases end alike in QEMU and in each tier. */
export function testAgainstOracle(suite: Suite): void {
  const { qemu, tools } = suite.target;
  testWith([qemu, ...tools], `${suite.name} ends as in QEMU, in every tier`, async () => {
    const failure = await findFailure(suite, readSettings());
    if (failure) throw new Error(failure);
  });
}

/** The cases of a range of seeds. */
export function generateCases(suite: Suite, seeds: Pick<Settings, "seed" | "cases">): Case[] {
  return Array.from({ length: seeds.cases }, (_, i) => suite.generate(new Random(seeds.seed + i)));
}

/** Runs a suite until a subject disagrees with the oracle, and describes the shortest such case. */
export async function findFailure(suite: Suite, settings: Settings): Promise<string | undefined> {
  const { target } = suite;
  const end = settings.seed + settings.cases;
  for (let seed = settings.seed; seed < end; seed += CASES_PER_IMAGE) {
    const cases = generateCases(suite, { seed, cases: Math.min(CASES_PER_IMAGE, end - seed) });
    using batch = await Batch.create(target, cases, oracleFor(target));
    for (const [index, fault] of batch.audit().entries()) {
      if (fault) return `${suite.name}: the case of seed ${seed + index} is faulty: ${fault}`;
    }
    for (const subject of settings.subjects) {
      const results = await batch.compare(subject);
      const found = results.find(Boolean);
      if (!found) continue;
      const index = results.indexOf(found);
      const seeds = results.flatMap((result, i) => result ? [seed + i] : []);
      return [
        `${suite.name}: "${subject.name}" disagrees with QEMU on seeds ${seeds.join(", ")}.`,
        await explain(cases[index], { target, subject, found, seed: seed + index, earlier: index }),
      ].join("\n");
    }
  }
  return undefined;
}

/** Where a case failed. */
interface Circumstances {
  readonly target: Target;
  readonly subject: Emulator;
  readonly found: Disagreement;
  readonly seed: number;
  /** How many cases ran before it in its image. */
  readonly earlier: number;
}

async function explain(failing: Case, circumstances: Circumstances): Promise<string> {
  const { target, subject, found, seed, earlier } = circumstances;
  const oracle = oracleFor(target);
  const recipe = (first: number): string =>
    `DIFFERENTIAL_SEED=${first} DIFFERENTIAL_CASES=${seed - first + 1} ` +
    `DIFFERENTIAL_TIERS=${subject.name}`;

  const deadline = performance.now() + SHRINK_BUDGET_MS;
  const shortest = await shrink(failing, async (candidates) => {
    if (performance.now() > deadline) return [];
    using batch = await Batch.create(target, candidates, oracle);
    return (await batch.compare(subject, SHRINK_PATIENCE_MS)).map(Boolean);
  });

  for (const candidate of [shortest, failing]) {
    using batch = await Batch.create(target, [candidate], oracle);
    const [alone] = await batch.compare(subject);
    if (!alone) continue;
    const description = describeFailure(candidate, await batch.disassemble(), alone);
    return `Repeat it with ${recipe(seed)}. The shortest failing sequence:\n\n${description}`;
  }

  using batch = await Batch.create(target, [failing], oracle);
  const description = describeFailure(failing, await batch.disassemble(), found);
  return `It fails only in company; repeat it with ${recipe(seed - earlier)}.\n\n${description}`;
}
