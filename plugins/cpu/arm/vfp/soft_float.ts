import { exponentOf, productError, scale, sumError } from "./exact.ts";
import type { Float, Format, Nan } from "./format.ts";
import type { Calculator } from "./formulas.ts";
import { Exception, Fpscr, Order, Rounding } from "./fpscr.ts";

const DEFAULT_NAN: Nan = { negative: false, signalling: false, payload: 0 };

/**
 * IEEE 754 arithmetic in one format, with ARM's NaNs, flush-to-zero and tininess before rounding.
 *
 * Each operation has the host round the result to a double, on operands scaled out of the reach of
 * overflow and underflow, and finds out on which side of that the true result lies. This is enough
 * to round in any direction, and to any precision up to a double's.
 */
export class SoftFloat implements Calculator<Float> {
  /** The controls to obey. Exceptions are added to its cumulative flags. */
  fpscr = 0;
  readonly #format: Format;

  constructor(format: Format) {
    this.#format = format;
  }

  negate(a: Float): Float {
    return typeof a === "number" ? -a : { ...a, negative: !a.negative };
  }

  add(a: Float, b: Float): Float {
    a = this.#flushInput(a);
    b = this.#flushInput(b);
    if (typeof a !== "number" || typeof b !== "number") return this.#propagate(a, b);
    const sum = a + b;
    if (!Number.isFinite(a) || !Number.isFinite(b)) return this.#exactOrInvalid(sum);
    // Operands that cancel give -0 when rounding down, and +0 otherwise.
    if (sum === 0) return this.#rounding === Rounding.DOWN ? -(-a - b) : sum;
    if (Number.isFinite(sum)) return this.#round(sum, sumError(a, b), 0);
    return this.#round(a / 2 + b / 2, sumError(a / 2, b / 2), 1);
  }

  subtract(a: Float, b: Float): Float {
    return this.add(a, typeof b === "number" ? -b : b);
  }

  multiply(a: Float, b: Float): Float {
    a = this.#flushInput(a);
    b = this.#flushInput(b);
    if (typeof a !== "number" || typeof b !== "number") return this.#propagate(a, b);
    if (isZeroOrInfinite(a) || isZeroOrInfinite(b)) return this.#exactOrInvalid(a * b);
    const aExponent = exponentOf(a);
    const bExponent = exponentOf(b);
    const x = scale(a, -aExponent);
    const y = scale(b, -bExponent);
    return this.#round(x * y, productError(x, y), aExponent + bExponent);
  }

  divide(a: Float, b: Float): Float {
    a = this.#flushInput(a);
    b = this.#flushInput(b);
    if (typeof a !== "number" || typeof b !== "number") return this.#propagate(a, b);
    if (b === 0 && !isZeroOrInfinite(a)) this.fpscr |= Exception.DIVISION_BY_ZERO;
    if (isZeroOrInfinite(a) || isZeroOrInfinite(b)) return this.#exactOrInvalid(a / b);
    const aExponent = exponentOf(a);
    const bExponent = exponentOf(b);
    const x = scale(a, -aExponent);
    const y = scale(b, -bExponent);
    const quotient = x / y;
    const remainder = x - quotient * y - productError(quotient, y);
    return this.#round(quotient, y < 0 ? -remainder : remainder, aExponent - bExponent);
  }

  squareRoot(a: Float): Float {
    a = this.#flushInput(a);
    if (typeof a !== "number") return this.#propagate(a, a);
    if (a < 0 || isZeroOrInfinite(a)) return this.#exactOrInvalid(Math.sqrt(a));
    const exponent = exponentOf(a) >> 1;
    const x = scale(a, -2 * exponent);
    const root = Math.sqrt(x);
    return this.#round(root, x - root * root - productError(root, root), exponent);
  }

  /** Rounds an integer, or a value of another format, to this one. */
  convert(a: Float, from?: Format): Float {
    if (from !== undefined) a = this.#flushInput(a, from);
    if (typeof a !== "number") return this.#propagate(a, a);
    return isZeroOrInfinite(a) ? a : this.#round(a, 0, 0);
  }

  /** Rounds to a 32-bit integer, saturating. */
  toInteger(a: Float, signed: boolean, towardsZero: boolean): number {
    a = this.#flushInput(a);
    if (typeof a !== "number") {
      this.fpscr |= Exception.INVALID;
      return 0;
    }
    const whole = towardsZero ? Math.trunc(a) : this.#roundToWhole(a, 0);
    const min = signed ? -(2 ** 31) : 0;
    const saturated = Math.min(Math.max(whole, min), min + 2 ** 32 - 1);
    if (saturated !== whole) this.fpscr |= Exception.INVALID;
    else if (whole !== a) this.fpscr |= Exception.INEXACT;
    return saturated | 0;
  }

  /** Gives an `Order`. A signalling NaN is always invalid; a quiet one, if `strict`. */
  compare(a: Float, b: Float, strict: boolean): number {
    a = this.#flushInput(a);
    b = this.#flushInput(b);
    if (typeof a === "number" && typeof b === "number") {
      return a < b ? Order.LESS : a > b ? Order.GREATER : Order.EQUAL;
    }
    if (strict || isSignalling(a) || isSignalling(b)) this.fpscr |= Exception.INVALID;
    return Order.UNORDERED;
  }

  get #rounding(): number {
    return this.fpscr & Fpscr.ROUNDING;
  }

  #flushInput(a: Float, format: Format = this.#format): Float {
    if (!(this.fpscr & Fpscr.FLUSH_TO_ZERO) || typeof a !== "number") return a;
    if (a === 0 || Math.abs(a) >= format.minNormal) return a;
    this.fpscr |= Exception.INPUT_DENORMAL;
    return a * 0;
  }

  /** Of operands that include a NaN, the first signalling one wins, or else the first NaN. */
  #propagate(a: Float, b: Float): Nan {
    const winner = typeof a === "number" || (isSignalling(b) && !a.signalling) ? b as Nan : a;
    if (winner.signalling) this.fpscr |= Exception.INVALID;
    return this.fpscr & Fpscr.DEFAULT_NAN ? DEFAULT_NAN : { ...winner, signalling: false };
  }

  /** Takes the host's result for operands that leave nothing to round. */
  #exactOrInvalid(result: number): Float {
    if (!Number.isNaN(result)) return result;
    this.fpscr |= Exception.INVALID;
    return DEFAULT_NAN;
  }

  /**
   * Rounds `(nearest + error) * 2 ** exponent`, where `nearest` is the double nearest to that sum,
   * and not zero. Of `error`, only the sign matters.
   */
  #round(nearest: number, error: number, exponent: number): number {
    const { precision, minExponent, maxFinite } = this.#format;
    let binade = exponentOf(nearest);
    // The host may have rounded up to a power of two, from where the quanta are half as large.
    if (scale(nearest, -binade) === -Math.sign(error)) binade--;
    const tiny = binade + exponent < minExponent;
    if (tiny && this.fpscr & Fpscr.FLUSH_TO_ZERO) {
      this.fpscr |= Exception.UNDERFLOW;
      return nearest * 0;
    }
    const quantum = (tiny ? minExponent : binade + exponent) - (precision - 1);
    const quanta = scale(nearest, exponent - quantum);
    const whole = this.#roundToWhole(quanta, error);
    if (whole !== quanta || error !== 0) {
      this.fpscr |= Exception.INEXACT | (tiny ? Exception.UNDERFLOW : 0);
    }
    const magnitude = scale(Math.abs(whole), quantum);
    if (magnitude > maxFinite) return this.#overflow(nearest < 0);
    return nearest < 0 ? -magnitude : magnitude;
  }

  /** Rounds `x + error` to an integer, where `x` is the double nearest to that sum. */
  #roundToWhole(x: number, error: number): number {
    const below = Math.floor(x);
    const above = Math.ceil(x);
    const rounding = this.#rounding;
    if (rounding === Rounding.NEAREST) {
      if (below === above) return x;
      const side = x - (below + 0.5) || error;
      return side < 0 || (side === 0 && below % 2 === 0) ? below : above;
    }
    const up = rounding === Rounding.UP || (rounding === Rounding.TOWARDS_ZERO && x < 0);
    if (up) return above === x && error > 0 ? x + 1 : above;
    return below === x && error < 0 ? x - 1 : below;
  }

  #overflow(negative: boolean): number {
    this.fpscr |= Exception.OVERFLOW | Exception.INEXACT;
    const outwards = this.#rounding === Rounding.NEAREST ||
      this.#rounding === (negative ? Rounding.DOWN : Rounding.UP);
    const magnitude = outwards ? Infinity : this.#format.maxFinite;
    return negative ? -magnitude : magnitude;
  }
}

function isZeroOrInfinite(a: number): boolean {
  return a === 0 || !Number.isFinite(a);
}

function isSignalling(a: Float): boolean {
  return typeof a !== "number" && a.signalling;
}
