import type { CpuContext, IrBuilder, Operand, Slot, Value } from "@backplane/emulator/plugin";

type Word = Value<"i32">;

/** The condition codes. Each odd one is the negation of the one before it. */
export const Condition = {
  EQ: 0,
  NE: 1,
  CS: 2,
  CC: 3,
  MI: 4,
  PL: 5,
  VS: 6,
  VC: 7,
  HI: 8,
  LS: 9,
  GE: 10,
  LT: 11,
  GT: 12,
  LE: 13,
  ALWAYS: 14,
} as const;

/** The flags that are held in slots of their own. C or V is never explicit without N and Z. */
const Explicit = { NZ: 1, C: 2, V: 4, ALL: 7 } as const;

/**
 * N, Z, C and V, computed where they are read. A flag is that of `left - right` unless `explicit`
 * says otherwise, so a compare and its branch become one comparison.
 *
 * A setter's `guard` is the condition of its instruction, if it has one.
 */
export class Flags {
  readonly #left: Slot<"i32">;
  readonly #right: Slot<"i32">;
  readonly #explicit: Slot<"i32">;
  /** N is its sign. */
  readonly #negative: Slot<"i32">;
  /** Z is set if it is zero. */
  readonly #zero: Slot<"i32">;
  /** C, as 0 or 1. */
  readonly #carry: Slot<"i32">;
  /** V is its sign. */
  readonly #overflow: Slot<"i32">;

  constructor(ctx: CpuContext) {
    this.#left = ctx.slot("left", "i32");
    this.#right = ctx.slot("right", "i32");
    this.#explicit = ctx.slot("explicit", "i32");
    this.#negative = ctx.slot("negative", "i32");
    this.#zero = ctx.slot("zero", "i32");
    this.#carry = ctx.slot("carry", "i32");
    this.#overflow = ctx.slot("overflow", "i32");
  }

  /** The flags in bits 31 to 28, between instructions. */
  get nzcv(): number {
    const explicit = this.#explicit.value;
    const left = this.#left.value;
    const right = this.#right.value;
    const difference = left - right | 0;
    const negative = explicit & Explicit.NZ ? this.#negative.value : difference;
    const zero = explicit & Explicit.NZ ? this.#zero.value : difference;
    const carry = explicit & Explicit.C ? this.#carry.value : Number(left >>> 0 >= right >>> 0);
    const overflow = explicit & Explicit.V
      ? this.#overflow.value
      : (left ^ right) & (left ^ difference);
    return negative & 1 << 31 | Number(zero === 0) << 30 | carry << 29 | overflow >>> 31 << 28;
  }

  set nzcv(psr: number) {
    this.#explicit.value = Explicit.ALL;
    this.#negative.value = psr;
    this.#zero.value = ~psr & 1 << 30;
    this.#carry.value = psr >>> 29 & 1;
    this.#overflow.value = psr << 3;
  }

  /** The flags in bits 31 to 28. */
  read(ir: IrBuilder): Word {
    const n = ir.and(this.#negativeWord(ir), 1 << 31);
    const z = ir.shl(this.test(ir, Condition.EQ), 30);
    const c = ir.shl(this.carry(ir), 29);
    const v = ir.shl(ir.shrU(this.#overflowWord(ir), 31), 28);
    return ir.or(ir.or(n, z), ir.or(c, v));
  }

  /** Sets the flags from bits 31 to 28. */
  write(ir: IrBuilder, psr: Word): void {
    ir.put(this.#negative, psr);
    ir.put(this.#zero, ir.and(ir.not(psr), 1 << 30));
    ir.put(this.#carry, ir.and(ir.shrU(psr, 29), 1));
    ir.put(this.#overflow, ir.shl(psr, 3));
    ir.put(this.#explicit, Explicit.ALL);
  }

  /** C, as 0 or 1. */
  carry(ir: IrBuilder): Word {
    return this.test(ir, Condition.CS);
  }

  /** Whether a condition other than "always" holds, as 0 or 1. */
  test(ir: IrBuilder, condition: number): Word {
    const pair = condition & ~1;
    if (pair === Condition.MI) return isNegative(ir, this.#negativeWord(ir), condition);
    if (pair === Condition.VS) return isNegative(ir, this.#overflowWord(ir), condition);
    const explicit = this.#isExplicit(ir, pair === Condition.CS ? Explicit.C : Explicit.NZ);
    const known = ir.known(explicit);
    if (known === 0) return this.#compare(ir, condition);
    const general = this.#combine(ir, condition);
    return known ? general : ir.select(explicit, general, this.#compare(ir, condition));
  }

  /** Sets the flags of `left - right`. */
  setSubtraction(ir: IrBuilder, left: Word, right: Word, guard?: Word): void {
    if (guard === undefined) {
      ir.put(this.#left, left);
      ir.put(this.#right, right);
      ir.put(this.#explicit, 0);
    } else if (ir.known(ir.get(this.#explicit)) === 0) {
      ir.put(this.#left, ir.select(guard, left, ir.get(this.#left)));
      ir.put(this.#right, ir.select(guard, right, ir.get(this.#right)));
    } else {
      const result = ir.sub(left, right);
      const overflow = subtractionOverflow(ir, left, right);
      this.setArithmetic(ir, result, ir.geU(left, right), overflow, guard);
    }
  }

  /** Sets N and Z from a result, C from 0 or 1, and V from the sign of `overflow`. */
  setArithmetic(ir: IrBuilder, result: Word, carry: Word, overflow: Word, guard?: Word): void {
    ir.put(this.#overflow, guard ? ir.select(guard, overflow, this.#overflowWord(ir)) : overflow);
    this.#putCarry(ir, carry, guard);
    this.#putResult(ir, result, guard);
    ir.put(this.#explicit, Explicit.ALL);
  }

  /** Sets N and Z from a result, and C if there is a `carry`. */
  setLogical(ir: IrBuilder, result: Word, carry?: Operand<"i32">, guard?: Word): void {
    if (carry !== undefined) this.#putCarry(ir, carry, guard);
    this.#putResult(ir, result, guard);
    this.#markExplicit(ir, carry === undefined ? Explicit.NZ : Explicit.NZ | Explicit.C);
  }

  /** Sets N and Z from the halves of a 64-bit result. */
  setLong(ir: IrBuilder, high: Word, low: Word): void {
    ir.put(this.#negative, high);
    ir.put(this.#zero, ir.or(high, low));
    this.#markExplicit(ir, Explicit.NZ);
  }

  #putResult(ir: IrBuilder, result: Word, guard?: Word): void {
    ir.put(this.#negative, guard ? ir.select(guard, result, this.#negativeWord(ir)) : result);
    ir.put(this.#zero, guard ? ir.select(guard, result, this.#resultWord(ir, this.#zero)) : result);
  }

  #putCarry(ir: IrBuilder, carry: Operand<"i32">, guard?: Word): void {
    ir.put(this.#carry, guard ? ir.select(guard, carry, this.carry(ir)) : carry);
  }

  #markExplicit(ir: IrBuilder, flags: number): void {
    ir.put(this.#explicit, ir.or(ir.get(this.#explicit), flags));
  }

  #isExplicit(ir: IrBuilder, flag: number): Word {
    return ir.and(ir.get(this.#explicit), flag);
  }

  #negativeWord(ir: IrBuilder): Word {
    return this.#resultWord(ir, this.#negative);
  }

  /** What N's or Z's slot would hold if the flags were explicit. */
  #resultWord(ir: IrBuilder, slot: Slot<"i32">): Word {
    const explicit = this.#isExplicit(ir, Explicit.NZ);
    const known = ir.known(explicit);
    if (known) return ir.get(slot);
    const difference = ir.sub(ir.get(this.#left), ir.get(this.#right));
    return known === 0 ? difference : ir.select(explicit, ir.get(slot), difference);
  }

  #overflowWord(ir: IrBuilder): Word {
    const explicit = this.#isExplicit(ir, Explicit.V);
    const known = ir.known(explicit);
    if (known) return ir.get(this.#overflow);
    const overflow = subtractionOverflow(ir, ir.get(this.#left), ir.get(this.#right));
    return known === 0 ? overflow : ir.select(explicit, ir.get(this.#overflow), overflow);
  }

  /** A condition after a subtraction. */
  #compare(ir: IrBuilder, condition: number): Word {
    const left = ir.get(this.#left);
    const right = ir.get(this.#right);
    switch (condition) {
      case Condition.EQ:
        return ir.eq(left, right);
      case Condition.NE:
        return ir.ne(left, right);
      case Condition.CS:
        return ir.geU(left, right);
      case Condition.CC:
        return ir.ltU(left, right);
      case Condition.HI:
        return ir.gtU(left, right);
      case Condition.LS:
        return ir.leU(left, right);
      case Condition.GE:
        return ir.geS(left, right);
      case Condition.LT:
        return ir.ltS(left, right);
      case Condition.GT:
        return ir.gtS(left, right);
      default:
        return ir.leS(left, right);
    }
  }

  /** A condition when N and Z are explicit; for CS and CC, when C is. */
  #combine(ir: IrBuilder, condition: number): Word {
    switch (condition) {
      case Condition.EQ:
        return ir.eq(ir.get(this.#zero), 0);
      case Condition.NE:
        return ir.ne(ir.get(this.#zero), 0);
      case Condition.CS:
        return ir.get(this.#carry);
      case Condition.CC:
        return ir.eq(ir.get(this.#carry), 0);
      case Condition.HI:
        return ir.and(this.carry(ir), this.#combine(ir, Condition.NE));
      case Condition.LS:
        return ir.or(this.test(ir, Condition.CC), this.#combine(ir, Condition.EQ));
      case Condition.GE:
        return ir.geS(ir.xor(ir.get(this.#negative), this.#overflowWord(ir)), 0);
      case Condition.LT:
        return ir.ltS(ir.xor(ir.get(this.#negative), this.#overflowWord(ir)), 0);
      case Condition.GT:
        return ir.and(this.#combine(ir, Condition.GE), this.#combine(ir, Condition.NE));
      default:
        return ir.or(this.#combine(ir, Condition.LT), this.#combine(ir, Condition.EQ));
    }
  }
}

/** A word whose sign says that `left - right` overflows. */
export function subtractionOverflow(ir: IrBuilder, left: Word, right: Word): Word {
  return ir.and(ir.xor(left, right), ir.xor(left, ir.sub(left, right)));
}

/** A word whose sign says that a sum has overflowed. */
export function additionOverflow(ir: IrBuilder, left: Word, right: Word, sum: Word): Word {
  return ir.and(ir.xor(left, sum), ir.xor(right, sum));
}

/** Tests a sign: that it is set for an even condition, and clear for an odd one. */
function isNegative(ir: IrBuilder, word: Word, condition: number): Word {
  return condition & 1 ? ir.geS(word, 0) : ir.ltS(word, 0);
}
