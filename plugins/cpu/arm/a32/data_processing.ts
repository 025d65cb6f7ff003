import type { Fields, Operand } from "@backplane/emulator/plugin";
import { LR, PC } from "../bits.ts";
import { computeWithFlags, MOV, type Operation } from "../emit/alu.ts";
import type { Emitter, Word } from "../emit/emitter.ts";
import type { Emit } from "../emit/instruction.ts";
import {
  carryOfShiftByField,
  carryOfShiftByRegister,
  shiftByField,
  shiftByRegister,
} from "../emit/shifter.ts";

/** A form of the second operand. */
export interface ShifterOperand {
  value(e: Emitter, fields: Fields): Word;
  /** The shifter's carry, if it makes one. */
  carry(e: Emitter, fields: Fields): Operand<"i32"> | undefined;
}

/** The byte `i`, rotated right by twice `r`. */
export function rotatedImmediate({ i, r }: Fields): number {
  return i >>> 2 * r | i << 32 - 2 * r;
}

export const IMMEDIATE: ShifterOperand = {
  value: (e, f) => e.ir.i32(rotatedImmediate(f)),
  carry: (_, f) => f.r === 0 ? undefined : rotatedImmediate(f) >>> 31,
};

/** Register `m`, with shift `t` by `i`. */
export const SHIFTED: ShifterOperand = {
  value: (e, { m, t, i }) => shiftByField(e, e.read(m), t, i),
  carry: (e, { m, t, i }) => carryOfShiftByField(e, e.read(m), t, i),
};

/** Register `m`, with shift `t` by register `r`. */
export const SHIFTED_BY_REGISTER: ShifterOperand = {
  value: (e, { m, t, r }) => shiftByRegister(e, e.read(m), t, e.read(r)),
  carry: (e, { m, t, r }) => carryOfShiftByRegister(e, e.read(m), t, e.read(r)),
};

export function binary(operation: Operation, operand: ShifterOperand): Emit {
  return (e, f) => assign(e, f, operation, operand, e.read(f.n), operand.value(e, f));
}

export function move(operation: Operation, operand: ShifterOperand): Emit {
  return (e, f) => {
    const value = operand.value(e, f);
    const returns = f.d === PC && f.m === LR && operation === MOV && !f.s;
    if (returns) e.branch(e.inCurrentState(value), true);
    else assign(e, f, operation, operand, value, value);
  };
}

export function compare(operation: Operation, operand: ShifterOperand): Emit {
  return (e, f) => {
    const carry = operation.setFlags ? undefined : operand.carry(e, f);
    computeWithFlags(e, operation, e.read(f.n), operand.value(e, f), carry);
  };
}

export function countLeadingZeros(e: Emitter, { d, m }: Fields): void {
  e.write(d, e.ir.apply("i32.clz", e.read(m)));
}

function assign(
  e: Emitter,
  f: Fields,
  operation: Operation,
  operand: ShifterOperand,
  left: Word,
  right: Word,
): void {
  if (!f.s) return e.write(f.d, operation.compute(e, left, right));
  if (f.d === PC) {
    return e.privileged ? e.returnFromException(operation.compute(e, left, right)) : e.undefined();
  }
  const carry = operation.setFlags ? undefined : operand.carry(e, f);
  e.write(f.d, computeWithFlags(e, operation, left, right, carry));
}
