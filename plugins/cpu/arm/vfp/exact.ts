/** Operations on doubles that lose nothing, from which every rounding can be had. */

const MIN_EXPONENT = -1074;
const MAX_EXPONENT = 1023;

const powersOfTwo = new Float64Array(MAX_EXPONENT - MIN_EXPONENT + 1);
powersOfTwo[0] = Number.MIN_VALUE;
for (let i = 1; i < powersOfTwo.length; i++) powersOfTwo[i] = 2 * powersOfTwo[i - 1];

const scratch = new DataView(new ArrayBuffer(8));

/** `x` times two to a power of at least -1074. That power need not fit in a double. */
export function scale(x: number, exponent: number): number {
  for (; exponent > MAX_EXPONENT; exponent -= MAX_EXPONENT) x *= 2 ** MAX_EXPONENT;
  return x * powersOfTwo[exponent - MIN_EXPONENT];
}

/** The floor of the binary logarithm of a magnitude that is neither zero nor infinite. */
export function exponentOf(x: number): number {
  const subnormal = Math.abs(x) < 2 ** -1022;
  scratch.setFloat64(0, subnormal ? x * 2 ** 64 : x, true);
  return (scratch.getUint16(6, true) >> 4 & 0x7ff) - (subnormal ? 1023 + 64 : 1023);
}

/** What the host's finite `a + b` lacks of the true sum (Dekker, 1971). */
export function sumError(a: number, b: number): number {
  return Math.abs(a) >= Math.abs(b) ? b - (a + b - a) : a - (a + b - b);
}

/** What the host's `a * b` lacks of the true product, far from overflow and underflow (Dekker). */
export function productError(a: number, b: number): number {
  const aHigh = upperHalf(a);
  const bHigh = upperHalf(b);
  const aLow = a - aHigh;
  const bLow = b - bHigh;
  return aHigh * bHigh - a * b + aHigh * bLow + aLow * bHigh + aLow * bLow;
}

/** Veltkamp's split: this and the remainder have 26 bits each, so their products are exact. */
function upperHalf(x: number): number {
  const spread = x * (2 ** 27 + 1);
  return spread - (spread - x);
}
