import assert from "node:assert/strict";
import * as fc from "fast-check";
import { DOUBLE, SINGLE } from "../../../../../plugins/cpu/arm/vfp/format.ts";
import { Exception, Fpscr, Rounding } from "../../../../../plugins/cpu/arm/vfp/fpscr.ts";
import { SoftFloat } from "../../../../../plugins/cpu/arm/vfp/soft_float.ts";
import * as values from "./values.ts";

const RUNS = { seed: 754, numRuns: 10_000 };

/** The reference counts in units of 2 ** -UNIT, far below any product of two doubles. */
const UNIT = 2400n;

const abs = (x: bigint) => x < 0n ? -x : x;
const bitLength = (x: bigint) => x.toString(2).length;

function toUnits(x: number): bigint {
  const [bits] = new BigUint64Array(Float64Array.of(Math.abs(x)).buffer);
  const biased = bits >> 52n;
  const significand = biased ? (BigInt.asUintN(52, bits) | 1n << 52n) << biased - 1n : bits;
  return (x < 0 ? -significand : significand) << UNIT - 1074n;
}

/** Marks a truncated result as inexact in its lowest bit, which no format reaches. */
const sticky = (magnitude: bigint, exact: boolean) => exact ? magnitude : magnitude | 1n;

const REFERENCE = {
  add: (a, b) => a + b,
  subtract: (a, b) => a - b,
  multiply: (a, b) => a * b >> UNIT,
  divide(a, b) {
    const magnitude = sticky((abs(a) << UNIT) / abs(b), (a << UNIT) % b === 0n);
    return a < 0n !== b < 0n ? -magnitude : magnitude;
  },
  squareRoot(a) {
    const square = a << UNIT;
    let root = 1n << BigInt(bitLength(square) + 1 >> 1);
    while (root * root > square) root = (root + square / root) >> 1n;
    return sticky(root, root * root === square);
  },
};

/** Rounds an exact result as the manual's FPRound does. Returns the magnitude and the flags. */
function round(exact: bigint, format, fpscr: number): [bigint | "infinite", number] {
  const magnitude = abs(exact);
  const minNormal = toUnits(format.minNormal);
  const tiny = magnitude < minNormal;
  if (tiny && fpscr & Fpscr.FLUSH_TO_ZERO) return [0n, Exception.UNDERFLOW];
  const quantum = 1n << BigInt(bitLength(tiny ? minNormal : magnitude) - format.precision);
  const rest = magnitude % quantum;
  const rounding = fpscr & Fpscr.ROUNDING;
  const outwards = rounding === (exact < 0n ? Rounding.DOWN : Rounding.UP);
  const nearest = rounding === Rounding.NEAREST;
  const up = nearest ? 2n * rest + magnitude / quantum % 2n > quantum : outwards && rest > 0n;
  const rounded = magnitude - rest + (up ? quantum : 0n);
  const max = toUnits(format.maxFinite);
  if (rounded > max) {
    return [nearest || outwards ? "infinite" : max, Exception.OVERFLOW | Exception.INEXACT];
  }
  return [rounded, rest ? Exception.INEXACT | (tiny ? Exception.UNDERFLOW : 0) : 0];
}

function assertRounds(exact: bigint, format, fpscr: number, run: (soft: SoftFloat) => number) {
  const soft = new SoftFloat(format);
  soft.fpscr = fpscr;
  const result = run(soft);
  const magnitude = Number.isFinite(result) ? abs(toUnits(result)) : "infinite";
  assert.deepEqual([magnitude, soft.fpscr ^ fpscr], round(exact, format, fpscr));
  assert.equal(result < 0 || Object.is(result, -0), exact < 0n);
}

const halves = (bits: bigint) => ({
  value: Number(BigInt.asIntN(32, bits)),
  high: Number(BigInt.asIntN(32, bits >> 32n)),
});

/** Two finite operands that are not zero, and controls that flush neither. */
function cases(format, layout) {
  return fc.noBias(fc.integer()).map((seed) => {
    const random = values.seededRandom(seed);
    const first = values.randomBits(random, layout);
    const operands = [first, values.randomPartner(random, layout, first)];
    const [a, b] = operands.map((bits) => format.unpack(halves(bits)));
    const flush = Math.min(Math.abs(a), Math.abs(b)) >= format.minNormal && random(4) === 0;
    const rounding = values.pick(random, Object.values(Rounding));
    return { a, b, fpscr: rounding | (flush ? Fpscr.FLUSH_TO_ZERO : 0) };
  }).filter(({ a, b }) => a !== 0 && b !== 0);
}

for (const [format, layout] of [[SINGLE, values.SINGLE_LAYOUT], [DOUBLE, values.DOUBLE_LAYOUT]]) {
  for (const [operation, reference] of Object.entries(REFERENCE)) {
    Deno.test(`soft float: ${format.type} ${operation} rounds the exact result`, () => {
      const property = fc.property(cases(format, layout), ({ a, b, fpscr }) => {
        if (operation === "squareRoot") a = Math.abs(a);
        const exact = reference(toUnits(a), toUnits(b));
        fc.pre(exact !== 0n);
        assertRounds(exact, format, fpscr, (soft) => soft[operation](a, b));
      });
      return fc.assert(property, operation === "squareRoot" ? { ...RUNS, numRuns: 2000 } : RUNS);
    });
  }

  Deno.test(`soft float: every ${format.type}, NaNs too, packs to the bits that it came from`, () => {
    const width = 8 * format.bytes;
    const allOnes = (1n << BigInt(layout.exponentBits)) - 1n << BigInt(layout.fractionBits);
    const bits = fc.bigInt({ min: 0n, max: (1n << BigInt(width)) - 1n });
    const property = fc.property(bits, fc.boolean(), (noise, nan) => {
      const original = halves(nan ? noise | allOnes : noise);
      const packed = { value: 0, high: 0 };
      format.pack(format.unpack(original), packed);
      assert.deepEqual(packed, original);
    });
    return fc.assert(property, RUNS);
  });
}

Deno.test("soft float: a double is rounded to a single once", () => {
  const property = fc.property(cases(DOUBLE, values.DOUBLE_LAYOUT), ({ a, fpscr }) => {
    assertRounds(toUnits(a), SINGLE, fpscr, (soft) => soft.convert(a, DOUBLE));
  });
  return fc.assert(property, RUNS);
});
