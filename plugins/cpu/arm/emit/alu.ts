import type { Operand } from "@backplane/emulator/plugin";
import { additionOverflow } from "../flags.ts";
import type { Emitter, Word } from "./emitter.ts";

/** What a data-processing instruction computes, in either instruction set. */
export interface Operation {
  compute(e: Emitter, left: Word, right: Word): Word;
  /** Sets all four flags. A logical operation has none, and takes C from the shifter. */
  setFlags?(e: Emitter, left: Word, right: Word, result: Word): void;
}

const MOST_NEGATIVE = 1 << 31;

function logical(compute: Operation["compute"]): Operation {
  return { compute, setFlags: undefined };
}

function reversed({ compute, setFlags }: Required<Operation>): Operation {
  return {
    compute: (e, left, right) => compute(e, right, left),
    setFlags: (e, left, right, result) => setFlags(e, right, left, result),
  };
}

export const AND = logical(({ ir }, left, right) => ir.and(left, right));
export const EOR = logical(({ ir }, left, right) => ir.xor(left, right));
export const ORR = logical(({ ir }, left, right) => ir.or(left, right));
export const BIC = logical(({ ir }, left, right) => ir.and(left, ir.not(right)));
export const MOV = logical((_e, _left, right) => right);
export const MVN = logical(({ ir }, _left, right) => ir.not(right));

export const SUB: Required<Operation> = {
  compute: ({ ir }, left, right) => ir.sub(left, right),
  setFlags: (e, left, right) => e.flags.setSubtraction(e.ir, left, right, e.guard),
};

export const ADD: Required<Operation> = {
  compute: ({ ir }, left, right) => ir.add(left, right),
  setFlags({ ir, flags, guard }, left, right, sum) {
    // Subtracting a constant's negation sets the same flags, and those stay lazy.
    const constant = ir.known(right);
    if (constant !== undefined && constant !== 0 && constant !== MOST_NEGATIVE) {
      return flags.setSubtraction(ir, left, ir.i32(-constant), guard);
    }
    flags.setArithmetic(ir, sum, ir.ltU(sum, left), additionOverflow(ir, left, right, sum), guard);
  },
};

export const ADC: Required<Operation> = {
  compute: ({ ir, flags }, left, right) => ir.add(ir.add(left, right), flags.carry(ir)),
  setFlags({ ir, flags, guard }, left, right, sum) {
    const carry = ir.select(flags.carry(ir), ir.leU(sum, left), ir.ltU(sum, left));
    flags.setArithmetic(ir, sum, carry, additionOverflow(ir, left, right, sum), guard);
  },
};

export const SBC: Required<Operation> = {
  compute: (e, left, right) => ADC.compute(e, left, e.ir.not(right)),
  setFlags: (e, left, right, result) => ADC.setFlags(e, left, e.ir.not(right), result),
};

export const RSB = reversed(SUB);
export const RSC = reversed(SBC);

/** Computes an operation and sets the flags. A logical one takes `carry` as C, if there is one. */
export function computeWithFlags(
  e: Emitter,
  operation: Operation,
  left: Word,
  right: Word,
  carry?: Operand<"i32">,
): Word {
  const result = operation.compute(e, left, right);
  if (operation.setFlags) operation.setFlags(e, left, right, result);
  else e.flags.setLogical(e.ir, result, carry, e.guard);
  return result;
}
