import type { Random } from "./random.ts";

/** An unsigned integer that is likely to sit where a carry, an overflow or a shift changes. */
export function cornerInteger(random: Random, bits: number): bigint {
  const nudge = BigInt(random.between(-1, 1));
  const value = random.weighted<() => bigint>([
    [5, () => randomBits(random, bits)],
    [2, () => nudge],
    [2, () => (1n << BigInt(bits - 1)) + nudge],
    [2, () => (BigInt(random.pick([1, -1])) << BigInt(random.below(bits))) + nudge],
    [1, () => BigInt(random.pick([8, 16, 32, 64, 256])) + nudge],
    [1, () => BigInt(random.between(-bits, bits))],
    [1, () => cornerHalves(random, bits)],
  ]);
  return BigInt.asUintN(bits, value());
}

function cornerHalves(random: Random, bits: number): bigint {
  if (bits <= 8) return randomBits(random, bits);
  return cornerInteger(random, bits / 2) << BigInt(bits / 2) | cornerInteger(random, bits / 2);
}

const FRACTION_BITS = { 32: 23, 64: 52 };

/** The bits of an IEEE 754 number: often a zero, a subnormal, a NaN, a limit or a near tie. */
export function cornerFloat(random: Random, bits: 32 | 64): bigint {
  const fractionBits = FRACTION_BITS[bits];
  const top = 2 ** (bits - 1 - fractionBits) - 1;
  const bias = top >> 1;
  const exponent = random.weighted([
    [10, bias + random.between(-4, 8)],
    [2, bias + random.pick([-1, 23, 24, 30, 31, 32])],
    [1, bias + random.pick([-126, -fractionBits, fractionBits, 127]) + random.between(-1, 0)],
    [1, random.pick([bias >> 1, bias + (bias >> 1)]) + random.between(-2, 2)],
    [1, random.pick([1, 2, top - 1])],
    [2, 0],
    [1, top],
    [1, random.below(top)],
  ]);
  const width = BigInt(fractionBits);
  const fraction = random.weighted([
    [5, randomBits(random, fractionBits)],
    [3, 0n],
    [2, randomBits(random, 4) << width - 4n],
    [1, 1n << BigInt(random.below(fractionBits))],
    [1, (1n << width) - 1n],
  ]);
  return BigInt(random.below(2)) << BigInt(bits - 1) | BigInt(exponent) << width | fraction;
}

function randomBits(random: Random, bits: number): bigint {
  let value = 0n;
  for (let have = 0; have < bits; have += 32) value = value << 32n | BigInt(random.word());
  return BigInt.asUintN(bits, value);
}
