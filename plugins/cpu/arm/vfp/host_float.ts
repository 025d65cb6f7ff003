import type { FloatType, IrBuilder, Slot, Value } from "@backplane/emulator/plugin";
import { DOUBLE, type Format, SINGLE } from "./format.ts";
import type { Calculator } from "./formulas.ts";
import { Fpscr, Order, Rounding } from "./fpscr.ts";

type Real = Value<FloatType>;
type Condition = Value<"i32">;

/**
 * Bounds on the 32 bits below a value's sign, for magnitudes clear of underflow and of overflow.
 * They are a single's. A double in its first or last few binades is judged too strictly.
 */
const LOWEST_NORMAL = 0x0100_0001;
const NORMAL_SPAN = (0xff00_0000 - LOWEST_NORMAL) | 0;

/**
 * The inexact flag is kept as the width of the range in which the host's results are trusted. While
 * it is clear that range is empty, so one comparison tests both the flag and the result.
 */
export const INEXACT_RAISED = NORMAL_SPAN;

/** A reason for which the host's result, or the lack of flags, may be wrong. */
interface Doubt {
  /** The cheap test, which seldom holds. */
  readonly arises: Condition;
  /** Builds the test that nothing was rounded, which lays the doubt to rest. */
  readonly exact?: () => Condition;
}

/** What the operations of one instruction work with. */
export interface HostFloatSetting {
  readonly format: Format;
  /** The controls of FPSCR that decoding knows. */
  readonly mode: number;
  /** The slot of the inexact flag. */
  readonly inexact: Slot<"i32">;
}

/**
 * Builds IR that calculates with the host's floating point, which has no flags, no directed
 * rounding, no flushing and NaNs of its own. It notes each way in which that could show, and
 * `settle` keeps the result only where none does.
 */
export class HostFloat implements Calculator<Real> {
  readonly #ir: IrBuilder;
  readonly #setting: HostFloatSetting;
  readonly #doubts: Doubt[] = [];
  #hopeless = false;

  constructor(ir: IrBuilder, setting: HostFloatSetting) {
    this.#ir = ir;
    this.#setting = setting;
  }

  /** Builds `keep` for when the results are provably the guest's, and `redo` for when not. */
  settle(keep: () => void, redo: () => void): void {
    const ir = this.#ir;
    const doubts = this.#doubts;
    if (this.#hopeless) return redo();
    if (doubts.length === 0) return keep();
    const lookCloser = (): void => {
      const remaining = doubts.map(({ arises, exact }) =>
        exact ? ir.and(arises, ir.eq(exact(), 0)) : arises
      );
      ir.when(this.#any(remaining), redo, keep);
    };
    const anyArises = this.#any(doubts.map(({ arises }) => arises));
    ir.when(anyArises, doubts.some(({ exact }) => exact) ? lookCloser : redo, keep);
  }

  negate(a: Real): Real {
    return this.#ir.apply(`${a.type}.neg`, a);
  }

  add(a: Real, b: Real): Real {
    const ir = this.#ir;
    const sum = ir.add(a, b);
    // A tiny sum is always exact, so only a large one is in doubt.
    this.#doubtRounded([a, b, sum], {
      arises: ir.geU(this.#magnitudeBits(sum), ir.get(this.#setting.inexact)),
      // Taking away the larger operand is exact, and so shows any error.
      exact: () => ir.and(ir.eq(ir.sub(sum, a), b), ir.eq(ir.sub(sum, b), a)),
    });
    return sum;
  }

  subtract(a: Real, b: Real): Real {
    const ir = this.#ir;
    const difference = ir.sub(a, b);
    this.#doubtRounded([a, b, difference], {
      arises: ir.geU(this.#magnitudeBits(difference), ir.get(this.#setting.inexact)),
      exact: () => ir.and(ir.eq(ir.sub(a, difference), b), ir.eq(ir.add(difference, b), a)),
    });
    return difference;
  }

  multiply(a: Real, b: Real): Real {
    const product = this.#ir.mul(a, b);
    this.#doubtRounded([a, b, product], {
      arises: this.#untrusted(product),
      exact: () => this.#isExactProduct(product, a, b),
    });
    return product;
  }

  divide(a: Real, b: Real): Real {
    const quotient: Real = this.#ir.apply(`${a.type}.div`, a, b);
    this.#doubtRounded([a, b, quotient], {
      arises: this.#untrusted(quotient),
      exact: () => this.#factorises(a, quotient, b),
    });
    return quotient;
  }

  squareRoot(a: Real): Real {
    const root: Real = this.#ir.apply(`${a.type}.sqrt`, a);
    this.#doubtRounded([a], {
      arises: this.#untrusted(root),
      exact: () => this.#factorises(a, root, root),
    });
    return root;
  }

  /** Converts from the other format. */
  convert(a: Real): Real {
    const ir = this.#ir;
    if (this.#setting.format === DOUBLE) {
      this.#doubt([a], { arises: ir.ne(a, a) });
      return this.#widen(a);
    }
    const narrow: Real = ir.apply("f32.demote_f64", a);
    this.#doubtRounded([a, narrow], {
      arises: this.#untrusted(narrow),
      exact: () => ir.eq(this.#widen(narrow), a),
    });
    return narrow;
  }

  fromInteger(integer: Value<"i32">, signed: boolean): Real {
    const ir = this.#ir;
    const conversion = `convert_i32_${signed ? "s" : "u"}`;
    const wide: Real = ir.apply(`f64.${conversion}`, integer);
    if (this.#setting.format === DOUBLE) return wide;
    const narrow: Real = ir.apply(`f32.${conversion}`, integer);
    this.#doubtRounded([], {
      arises: ir.eq(ir.get(this.#setting.inexact), 0),
      exact: () => ir.eq(this.#widen(narrow), wide),
    });
    return narrow;
  }

  toInteger(a: Real, signed: boolean, towardsZero: boolean): Value<"i32"> {
    const ir = this.#ir;
    const sign = signed ? "s" : "u";
    const rounding = towardsZero ? Rounding.TOWARDS_ZERO : this.#setting.mode & Fpscr.ROUNDING;
    const wide = this.#widen(a);
    const whole: Real = ir.apply(ROUND_TO_WHOLE[rounding], wide);
    const integer = ir.apply<"i32">(`i32.trunc_sat_f64_${sign}`, whole);
    const back: Real = ir.apply(`f64.convert_i32_${sign}`, integer);
    this.#doubt([a], {
      arises: ir.or(ir.ne(back, whole), ir.eq(ir.get(this.#setting.inexact), 0)),
      exact: () => ir.eq(back, wide),
    });
    return integer;
  }

  /** Gives an `Order`. */
  compare(a: Real, b: Real): Value<"i32"> {
    const ir = this.#ir;
    this.#doubt([a, b], { arises: ir.or(ir.ne(a, a), ir.ne(b, b)) });
    const notLess = ir.select(ir.apply<"i32">(`${a.type}.gt`, a, b), Order.GREATER, Order.EQUAL);
    return ir.select(ir.apply<"i32">(`${a.type}.lt`, a, b), Order.LESS, notLess);
  }

  /** Notes the doubt of an operation, and the values that flush-to-zero would change. */
  #doubt(flushable: readonly Real[], doubt: Doubt): void {
    this.#doubts.push(doubt);
    if (!(this.#setting.mode & Fpscr.FLUSH_TO_ZERO)) return;
    for (const value of flushable) this.#doubts.push({ arises: this.#isSubnormal(value) });
  }

  /** The same, for an operation that the host rounds to nearest. */
  #doubtRounded(flushable: readonly Real[], doubt: Doubt): void {
    this.#hopeless ||= (this.#setting.mode & Fpscr.ROUNDING) !== Rounding.NEAREST;
    this.#doubt(flushable, doubt);
  }

  /** Whether a result may have underflowed, overflowed, been invalid, or been the first inexact. */
  #untrusted(result: Real): Condition {
    const ir = this.#ir;
    const aboveLowest = ir.sub(this.#magnitudeBits(result), LOWEST_NORMAL);
    return ir.geU(aboveLowest, ir.get(this.#setting.inexact));
  }

  /** Holds for a zero factor, and for factors with so few bits that a normal product has them all. */
  #isExactProduct(product: Real, a: Real, b: Real): Condition {
    const ir = this.#ir;
    const zero = ir.and(ir.eq(product, 0), ir.or(ir.eq(a, 0), ir.eq(b, 0)));
    const normal = ir.ltU(ir.sub(this.#magnitudeBits(product), LOWEST_NORMAL), NORMAL_SPAN);
    const spareBits = ir.add(this.#trailingZeros(a), this.#trailingZeros(b));
    return ir.or(zero, ir.and(normal, ir.geU(spareBits, this.#setting.format.precision)));
  }

  /** Holds only if `whole` is exactly `a` times `b`. */
  #factorises(whole: Real, a: Real, b: Real): Condition {
    const product = this.#ir.mul(a, b);
    return this.#ir.and(this.#ir.eq(product, whole), this.#isExactProduct(product, a, b));
  }

  #isSubnormal(a: Real): Condition {
    const ir = this.#ir;
    const { minNormal } = a.type === "f32" ? SINGLE : DOUBLE;
    const small = ir.apply<"i32">(`${a.type}.lt`, ir.apply(`${a.type}.abs`, a), minNormal);
    return ir.and(small, ir.ne(a, 0));
  }

  /** The 32 bits below the sign, which order magnitudes as unsigned numbers do. */
  #magnitudeBits(a: Real): Value<"i32"> {
    const ir = this.#ir;
    if (a.type === "f32") return ir.shl(ir.apply<"i32">("i32.reinterpret_f32", a), 1);
    return ir.apply("i32.wrap_i64", ir.shrU(ir.apply<"i64">("i64.reinterpret_f64", a), 31));
  }

  #trailingZeros(a: Real): Value<"i32"> {
    const ir = this.#ir;
    if (a.type === "f32") return ir.apply("i32.ctz", ir.apply("i32.reinterpret_f32", a));
    return ir.apply("i32.wrap_i64", ir.apply("i64.ctz", ir.apply("i64.reinterpret_f64", a)));
  }

  #widen(a: Real): Real {
    return a.type === "f64" ? a : this.#ir.apply("f64.promote_f32", a);
  }

  #any(conditions: readonly Condition[]): Condition {
    return conditions.reduce((either, condition) => this.#ir.or(either, condition));
  }
}

const ROUND_TO_WHOLE: Readonly<Record<number, string>> = {
  [Rounding.NEAREST]: "f64.nearest",
  [Rounding.UP]: "f64.ceil",
  [Rounding.DOWN]: "f64.floor",
  [Rounding.TOWARDS_ZERO]: "f64.trunc",
};
