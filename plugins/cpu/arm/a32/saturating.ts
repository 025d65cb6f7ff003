import { Psr } from "../bits.ts";
import type { Emitter, Word } from "../emit/emitter.ts";
import type { Emit } from "../emit/instruction.ts";
import { additionOverflow, subtractionOverflow } from "../flags.ts";

type Saturating = (e: Emitter, left: Word, right: Word) => Word;

export const SATURATING_ADD: Saturating = (e, left, right) => {
  const sum = e.ir.add(left, right);
  return saturate(e, sum, additionOverflow(e.ir, left, right, sum));
};

export const SATURATING_SUB: Saturating = (e, left, right) =>
  saturate(e, e.ir.sub(left, right), subtractionOverflow(e.ir, left, right));

export function saturating(operation: Saturating): Emit {
  return (e, { d, m, n }) => e.write(d, operation(e, e.read(m), e.read(n)));
}

/** Doubles the second operand first, and that saturates too. */
export function doubling(operation: Saturating): Emit {
  return (e, { d, m, n }) =>
    e.write(d, operation(e, e.read(m), SATURATING_ADD(e, e.read(n), e.read(n))));
}

/** A sum that wraps, and sets Q if it does. */
export function addNotingOverflow(e: Emitter, left: Word, right: Word): Word {
  const sum = e.ir.add(left, right);
  noteOverflow(e, additionOverflow(e.ir, left, right, sum));
  return sum;
}

function saturate(e: Emitter, wrapped: Word, overflow: Word): Word {
  const { ir } = e;
  noteOverflow(e, overflow);
  const limit = ir.xor(ir.shrS(wrapped, 31), 1 << 31);
  return ir.select(ir.ltS(overflow, 0), limit, wrapped);
}

function noteOverflow({ ir, core }: Emitter, overflow: Word): void {
  const { status } = core.registers;
  ir.put(status, ir.or(ir.get(status), ir.and(ir.shrS(overflow, 31), Psr.Q)));
}
