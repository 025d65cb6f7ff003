import { cornerFloat, cornerInteger } from "../../../../differential/corner_values.ts";
import type { Suite } from "../../../../differential/harness.ts";
import {
  type Case,
  type Inputs,
  linesOf,
  nestedIn,
  type Sequence,
  type Statement,
  statement,
} from "../../../../differential/program.ts";
import type { Random, Weighted } from "../../../../differential/random.ts";
import { withFrame, withoutStack, withPointer } from "./generators/addresses.ts";
import { ARM_ARITHMETIC, THUMB_ARITHMETIC } from "./generators/arithmetic.ts";
import { BLOCK_TRANSFERS, withSavedRegisters } from "./generators/block_transfers.ts";
import { conditional, jumpTable } from "./generators/branches.ts";
import {
  callToLibrary,
  callToNext,
  callToNowhere,
  deepRecursion,
  functionAndCalls,
  interwork,
  recursion,
  skippingReturn,
  unwindingReturn,
} from "./generators/calls.ts";
import {
  arrayWalk,
  countedLoop,
  longLoop,
  loopAndAHalf,
  spilledLoop,
  tangle,
} from "./generators/loops.ts";
import { NEIGHBOURS } from "./generators/neighbours.ts";
import { REWRITING } from "./generators/rewriting.ts";
import { type Maker, type Plan, Scope } from "./generators/scope.ts";
import { ARM_SINGLE_TRANSFERS, THUMB_SINGLE_TRANSFERS } from "./generators/single_transfers.ts";
import { BANKED, inOtherMode, SYSTEM } from "./generators/system.ts";
import { TRAPS } from "./generators/traps.ts";
import { randomFpscr, VFP, withVectors, withVfpOff } from "./generators/vfp.ts";
import { PSR_FLAGS, REGISTER_NAMES } from "./registers.ts";
import { ARM926, PAGE_BREAK } from "./target.ts";

/** What a suite dwells on. */
interface Emphasis {
  /** Whether the top level of a case is in Thumb. */
  readonly thumb: boolean;
  /** The weight of VFP instructions, beside 10 for integer arithmetic. */
  readonly vfp: number;
}

/** So that a case, with its literals, fits in two pages wherever it starts. */
const MOST_LINES = 500;

/** The pages of a case that each run sees through the window; with none, it runs where it is. */
const WINDOW_PAGES = [0n, 0n, 0n, 0n, 0n, 2n, 2n, 1n];

/** A group of makers, as one. */
function family(makers: Weighted<Maker>): Maker {
  return (scope) => scope.random.weighted(makers)(scope);
}

/** Each case has a mix of its own: a feature that is always there would hide faults in others. */
function vary(random: Random, makers: Weighted<Maker>): Weighted<Maker> {
  return makers.map(([weight, maker]) => [weight * random.pick([0.02, 1, 1, 3]), maker]);
}

function plan(random: Random, { vfp }: Emphasis): Plan {
  const shared = vary(random, [
    [1.5, family(BLOCK_TRANSFERS)],
    [1.2, family(NEIGHBOURS)],
    [0.7, family(TRAPS)],
    [0.3, family(REWRITING)],
    [0.3, callToLibrary],
    [0.1, callToNext],
    [0.1, callToNowhere],
  ]);
  const arm = vary(random, [
    [5, family(ARM_SINGLE_TRANSFERS)],
    [6, family(BANKED)],
    [1, family(SYSTEM)],
  ]);
  const thumb = vary(random, [[5, family(THUMB_SINGLE_TRANSFERS)]]);
  const straight = random.chance(0.15);
  return {
    random,
    simple: {
      arm: [[10, family(ARM_ARITHMETIC)], [vfp, family(VFP)], ...arm, ...shared],
      thumb: [[10, family(THUMB_ARITHMETIC)], ...thumb, ...shared],
    },
    compound: vary(random, [
      [4, conditional],
      [4, countedLoop],
      [1.5, loopAndAHalf],
      [1, spilledLoop],
      [2, tangle],
      [3, arrayWalk],
      [0.6, longLoop],
      [2.5, jumpTable],
      [4, functionAndCalls],
      [0.7, recursion],
      [0.3, deepRecursion],
      [0.5, skippingReturn],
      [0.5, unwindingReturn],
      [1, interwork],
      [5, withPointer],
      [2, withFrame],
      [1, withSavedRegisters],
      [0.4, withoutStack],
      [1.5, inOtherMode],
      [vfp / 20, withVectors],
      [vfp / 60, withVfpOff],
    ]),
    nesting: straight ? 0 : random.pick([0.2, 0.3, 0.45]),
    size: straight ? random.between(4, 24) : random.between(15, 70),
    privileged: random.chance(0.5),
    witness: random.pick(REGISTER_NAMES.slice(8, 13)),
  };
}

function code(plan: Plan, { thumb }: Emphasis): Sequence {
  for (;;) {
    const scope = Scope.outermost(plan);
    const sequence = thumb
      ? [interwork(scope, (inner) => inner.remainder())].filter((made) => made !== undefined)
      : scope.remainder();
    const { length } = linesOf([sequence]);
    if (length > 0 && length <= MOST_LINES) return sequence;
  }
}

/** Puts the end of a page before one of the statements, however deep that is. */
function withPageBreak(random: Random, code: Sequence): Sequence {
  const flatten = (sequence: Sequence): Statement[] =>
    sequence.flatMap((each) => [each, ...nestedIn(each).flatMap(flatten)]);
  const chosen = random.pick(flatten(code));
  const rebuild = (sequence: Sequence): Sequence =>
    sequence.flatMap((each) =>
      each === chosen ? [statement(`${PAGE_BREAK}:`), each] : {
        ...each,
        parts: each.parts.map((part) => typeof part === "string" ? part : rebuild(part)),
      }
    );
  return rebuild(code);
}

function inputs(random: Random, windowPages: bigint): Inputs {
  const state: Record<string, bigint> = {
    windowPages,
    flags: BigInt((random.word() & PSR_FLAGS) >>> 0),
    fpscr: BigInt(randomFpscr(random)),
  };
  for (const name of REGISTER_NAMES.slice(0, 15)) state[name] = cornerInteger(random, 32);
  // An offset from the end of a page.
  state.sp = BigInt(4 * random.below(random.pick([16, 64, 256])));
  for (let n = 0; n < 32; n += 2) {
    const pair = random.weighted([
      [4, cornerFloat(random, 64)],
      [4, cornerFloat(random, 32) << 32n | cornerFloat(random, 32)],
      [1, cornerInteger(random, 32) << 32n | cornerInteger(random, 32)],
    ]);
    state[`s${n}`] = BigInt.asUintN(32, pair);
    state[`s${n + 1}`] = pair >> 32n;
  }
  return state;
}

function generate(random: Random, emphasis: Emphasis): Case {
  const chosen = plan(random, emphasis);
  const sequence = code(chosen, emphasis);
  return {
    code: random.chance(0.35) ? withPageBreak(random, sequence) : sequence,
    runs: WINDOW_PAGES.map((pages) => inputs(random, pages)),
    premises: {
      privileged: BigInt(chosen.privileged),
      alignmentChecks: BigInt(random.chance(0.3)),
      pageSlack: BigInt(4 * random.below(4)),
    },
  };
}

function suite(name: string, emphasis: Emphasis): Suite {
  return { name, target: ARM926, generate: (random) => generate(random, emphasis) };
}

export const ARM_SUITE = suite("random ARM code", { thumb: false, vfp: 0.3 });
export const THUMB_SUITE = suite("random Thumb code", { thumb: true, vfp: 0.3 });
export const VFP_SUITE = suite("random VFP code", { thumb: false, vfp: 40 });
export const SUITES = [ARM_SUITE, THUMB_SUITE, VFP_SUITE];
