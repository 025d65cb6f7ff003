import type { Helper, IrBuilder } from "@backplane/emulator/plugin";
import { DOUBLE, type Float, SINGLE } from "./format.ts";
import { type Formula, FORMULAS } from "./formulas.ts";
import { Exception } from "./fpscr.ts";
import { INEXACT_RAISED } from "./host_float.ts";
import { SoftFloat } from "./soft_float.ts";
import type { FloatRegister, VfpContext, VfpState } from "./state.ts";

/** The registers of one operation. */
export interface Operands {
  readonly d: FloatRegister;
  readonly n: FloatRegister;
  readonly m: FloatRegister;
}

/** Options of a comparison or a conversion, as the bits of one argument. */
export const Variant = {
  /** A quiet NaN is invalid too. */
  STRICT: 1 << 0,
  /** The second operand is +0. */
  WITH_ZERO: 1 << 1,
  SIGNED: 1 << 2,
  TOWARDS_ZERO: 1 << 3,
} as const;

const FORMULA_LIST: readonly Formula[] = Object.values(FORMULAS);

/** The helpers that carry out a whole operation in `SoftFloat`. They take registers by `id`. */
export class Software {
  /** Takes Fd, Fm and a `Variant`, as do the conversions. */
  readonly compare: Helper<undefined>;
  readonly convert: Helper<undefined>;
  readonly fromInteger: Helper<undefined>;
  readonly toInteger: Helper<undefined>;
  readonly #calculate: Helper<undefined>;
  readonly #state: VfpState;
  readonly #single = new SoftFloat(SINGLE);
  readonly #double = new SoftFloat(DOUBLE);

  constructor(ctx: VfpContext, state: VfpState) {
    this.#state = state;
    const { all } = state;
    const declare = (name: string, run: (a: number, b: number, c: number) => void) =>
      ctx.helper({ name: `vfp.${name}`, parameters: ["i32", "i32", "i32"] }, run);

    this.#calculate = declare("calculate", (d, sources, formula) => {
      const soft = this.#begin(all[d]);
      const n = read(all[sources >> 8]);
      const m = read(all[sources & 0xff]);
      write(all[d], FORMULA_LIST[formula](soft, read(all[d]), n, m));
      this.#end(soft);
    });
    this.compare = declare("compare", (d, m, variant) => {
      const soft = this.#begin(all[d]);
      const other = variant & Variant.WITH_ZERO ? 0 : read(all[m]);
      state.nzcv.value = soft.compare(read(all[d]), other, (variant & Variant.STRICT) !== 0);
      this.#end(soft);
    });
    this.convert = declare("convert", (d, m) => {
      const soft = this.#begin(all[d]);
      write(all[d], soft.convert(read(all[m]), all[m].format));
      this.#end(soft);
    });
    this.fromInteger = declare("fromInteger", (d, m, variant) => {
      const soft = this.#begin(all[d]);
      const { value } = all[m].slot;
      write(all[d], soft.convert(variant & Variant.SIGNED ? value : value >>> 0));
      this.#end(soft);
    });
    this.toInteger = declare("toInteger", (d, m, variant) => {
      const soft = this.#begin(all[m]);
      const signed = (variant & Variant.SIGNED) !== 0;
      const towardsZero = (variant & Variant.TOWARDS_ZERO) !== 0;
      all[d].slot.value = soft.toInteger(read(all[m]), signed, towardsZero);
      this.#end(soft);
    });
  }

  /** Builds the call that sets Fd to the value of a formula. */
  calculate(ir: IrBuilder, formula: Formula, { d, n, m }: Operands): void {
    ir.invoke(this.#calculate, d.id, n.id << 8 | m.id, FORMULA_LIST.indexOf(formula));
  }

  #begin({ format }: FloatRegister): SoftFloat {
    const soft = format === SINGLE ? this.#single : this.#double;
    soft.fpscr = this.#state.fpscr.value;
    return soft;
  }

  #end({ fpscr }: SoftFloat): void {
    this.#state.fpscr.value = fpscr & ~Exception.INEXACT;
    if (fpscr & Exception.INEXACT) this.#state.inexact.value = INEXACT_RAISED;
  }
}

function read({ format, slot }: FloatRegister): Float {
  return format.unpack(slot);
}

function write({ format, slot }: FloatRegister, float: Float): void {
  format.pack(float, slot);
}
