import type { Fields } from "@backplane/emulator/plugin";
import { LR, PC, SP } from "../bits.ts";
import { computeWithFlags, MOV, type Operation, SUB } from "../emit/alu.ts";
import type { Emitter, Word } from "../emit/emitter.ts";
import type { Emit } from "../emit/instruction.ts";
import {
  carryOfShiftByField,
  carryOfShiftByRegister,
  shiftByField,
  shiftByRegister,
} from "../emit/shifter.ts";

/** A form of the second operand. */
type Source = (e: Emitter, fields: Fields) => Word;

export const REGISTER: Source = (e, { m }) => e.read(m);
export const IMMEDIATE: Source = (e, { i }) => e.ir.i32(i);

/** `d` = `n` op source. */
export function threeAddress(operation: Operation, source: Source): Emit {
  return (e, f) => e.write(f.d, computeWithFlags(e, operation, e.read(f.n), source(e, f)));
}

/** `d` = `d` op source. */
export function twoAddress(operation: Operation, source: Source): Emit {
  return (e, f) => e.write(f.d, computeWithFlags(e, operation, e.read(f.d), source(e, f)));
}

export function compare(operation: Operation, source: Source): Emit {
  return (e, f) => void computeWithFlags(e, operation, e.read(f.n), source(e, f));
}

export function shiftImmediate(kind: number): Emit {
  return (e, { d, m, i }) => {
    const result = shiftByField(e, e.read(m), kind, i);
    const carry = carryOfShiftByField(e, e.read(m), kind, i);
    e.write(d, computeWithFlags(e, MOV, result, result, carry));
  };
}

export function shiftRegister(kind: number): Emit {
  return (e, { d, m }) => {
    const result = shiftByRegister(e, e.read(d), kind, e.read(m));
    const carry = carryOfShiftByRegister(e, e.read(d), kind, e.read(m));
    e.write(d, computeWithFlags(e, MOV, result, result, carry));
  };
}

export function negate(e: Emitter, { d, m }: Fields): void {
  e.write(d, computeWithFlags(e, SUB, e.ir.i32(0), e.read(m)));
}

export function multiply(e: Emitter, { d, m }: Fields): void {
  const product = e.ir.mul(e.read(d), e.read(m));
  e.flags.setLogical(e.ir, product);
  e.write(d, product);
}

export function addHigh(e: Emitter, { d, m }: Fields): void {
  e.write(d, e.ir.add(e.read(d), e.read(m)));
}

export function moveHigh(e: Emitter, { d, m }: Fields): void {
  if (d === PC) e.branch(e.inCurrentState(e.read(m)), m === LR);
  else e.write(d, e.read(m));
}

export function addressFrom(base: number): Emit {
  return (e, { d, i }) => e.write(d, e.offsetFrom(base, 4 * i));
}

export function adjustStack(direction: 1 | -1): Emit {
  return (e, { i }) => e.write(SP, e.offsetFrom(SP, direction * 4 * i | 0));
}
