/** Bit patterns for tests of floating point: the corners of a format, and seeded random ones. */

export interface Layout {
  exponentBits: number;
  fractionBits: number;
}

export const SINGLE_LAYOUT: Layout = { exponentBits: 8, fractionBits: 23 };
export const DOUBLE_LAYOUT: Layout = { exponentBits: 11, fractionBits: 52 };

/** Gives numbers below a limit of at most 2 ** 32. */
export type Random = (limit: number) => number;

export function seededRandom(seed: number): Random {
  return (limit) => {
    seed = seed + 0x9e3779b9 | 0;
    let mixed = Math.imul(seed ^ seed >>> 16, 0x21f0aaad);
    mixed = Math.imul(mixed ^ mixed >>> 15, 0x735a2d97);
    return ((mixed ^ mixed >>> 15) >>> 0) % limit;
  };
}

export function pick<T>(random: Random, choices: readonly T[]): T {
  return choices[random(choices.length)];
}

const biasOf = ({ exponentBits }: Layout) => 2 ** (exponentBits - 1) - 1;

function assemble(layout: Layout, sign: number, biased: number, fraction: bigint): bigint {
  return BigInt(sign << layout.exponentBits | biased) << BigInt(layout.fractionBits) | fraction;
}

/** Zeros, subnormals, the ends of the normal range, infinities and NaNs, with both signs. */
export function corners(layout: Layout): bigint[] {
  const bias = biasOf(layout);
  const top = 2 * bias + 1;
  const half = 1n << BigInt(layout.fractionBits - 1);
  const full = 2n * half - 1n;
  const magnitudes: [number, bigint][] = [
    [0, 0n],
    [0, 1n],
    [0, full],
    [1, 0n],
    [1, 1n],
    [bias - layout.fractionBits - 1, 0n],
    [bias - 1, 0n],
    [bias - 1, full],
    [bias, 0n],
    [bias, 1n],
    [bias + 1, half],
    [top - 1, full],
    [top, 0n],
    [top, 5n],
    [top, half | half >> 3n | 9n],
  ];
  return magnitudes.flatMap((magnitude) => [0, 1].map((s) => assemble(layout, s, ...magnitude)));
}

/** A value whose exponent is near one that matters, often with long runs of zeros or ones. */
export function randomBits(random: Random, layout: Layout): bigint {
  const bias = biasOf(layout);
  const width = layout.fractionBits;
  const landmarks = [0, 0, 0, 0, -width, 31, -126, -149, 127, -bias, bias, -bias >> 1, bias >> 1];
  const exponent = random(6) ? pick(random, landmarks) + random(5) - 2 : random(2 * bias) - bias;
  const noise = BigInt.asUintN(width, BigInt(random(2 ** 32)) << 32n | BigInt(random(2 ** 32)));
  const low = (1n << BigInt(random(width + 1))) - 1n;
  const full = (1n << BigInt(width)) - 1n;
  const fraction = pick(random, [noise, noise & ~low, noise & ~low, noise | low, low, full ^ low]);
  return assemble(layout, random(2), Math.min(Math.max(exponent + bias, 0), 2 * bias), fraction);
}

/** A second operand for `first`: now and then so close to it that the two cancel. */
export function randomPartner(random: Random, layout: Layout, first: bigint): bigint {
  if (random(6)) return randomBits(random, layout);
  return first ^ BigInt(random(4)) ^ assemble(layout, random(2), 0, 0n);
}
