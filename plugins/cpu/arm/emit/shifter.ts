import type { Emitter, Word } from "./emitter.ts";

/** The kinds of shift, as both instruction sets encode them. */
export const Shift = { LSL: 0, LSR: 1, ASR: 2, ROR: 3 } as const;

/** Shifts by a 5-bit field, in which 0 means 32 for LSR and ASR, and RRX for ROR. */
export function shiftByField(e: Emitter, value: Word, kind: number, amount: number): Word {
  const { ir } = e;
  switch (kind) {
    case Shift.LSL:
      return amount === 0 ? value : ir.shl(value, amount);
    case Shift.LSR:
      return amount === 0 ? ir.i32(0) : ir.shrU(value, amount);
    case Shift.ASR:
      return ir.shrS(value, amount || 31);
    default:
      if (amount !== 0) return ir.rotr(value, amount);
      return ir.or(ir.shl(e.flags.carry(ir), 31), ir.shrU(value, 1));
  }
}

/** The last bit that `shiftByField` shifts out, if any. */
export function carryOfShiftByField(
  { ir }: Emitter,
  value: Word,
  kind: number,
  amount: number,
): Word | undefined {
  if (amount !== 0) return ir.and(ir.shrU(value, kind === Shift.LSL ? 32 - amount : amount - 1), 1);
  if (kind === Shift.LSL) return undefined;
  return kind === Shift.ROR ? ir.and(value, 1) : ir.shrU(value, 31);
}

/** Shifts by the low byte of a register. */
export function shiftByRegister({ ir }: Emitter, value: Word, kind: number, count: Word): Word {
  if (kind === Shift.ROR) return ir.rotr(value, count);
  const tooFar = ir.and(count, 0xe0);
  if (kind === Shift.ASR) return ir.shrS(value, ir.select(tooFar, 31, count));
  return ir.select(tooFar, 0, kind === Shift.LSL ? ir.shl(value, count) : ir.shrU(value, count));
}

/** The last bit that `shiftByRegister` shifts out, or the old C. */
export function carryOfShiftByRegister(e: Emitter, value: Word, kind: number, count: Word): Word {
  const { ir } = e;
  const oneShort = shiftByRegister(e, value, kind, ir.sub(count, 1));
  const last = kind === Shift.LSL ? ir.shrU(oneShort, 31) : ir.and(oneShort, 1);
  return ir.select(ir.and(count, 0xff), last, e.flags.carry(ir));
}
