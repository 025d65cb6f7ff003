import type { Formula } from "./formulas.ts";
import { hostFloat, type Instruction, operand, type Semantics } from "./instruction.ts";
import { vectorSteps } from "./short_vector.ts";
import { Variant } from "./software.ts";

/** FADD, FMAC, FSQRT and the others that round. */
export function arithmetic(formula: Formula): Semantics {
  return (instruction) => {
    const { ir, unit } = instruction;
    const steps = vectorSteps(instruction);
    for (const operands of steps) {
      const { d, n, m } = operands;
      const host = hostFloat(instruction, d.format);
      const result = formula(host, ir.get(d.slot), ir.get(n.slot), ir.get(m.slot));
      host.settle(
        () => ir.put(d.slot, result),
        () => unit.software.calculate(ir, formula, operands),
      );
    }
    return steps.length > 0;
  };
}

/** FCPY, FABS and FNEG. They change no bit but the sign, in WebAssembly as on the guest. */
export function copy(operation?: "abs" | "neg"): Semantics {
  return (instruction) => {
    const { ir } = instruction;
    const steps = vectorSteps(instruction);
    for (const { d, m } of steps) {
      const value = ir.get(m.slot);
      ir.put(d.slot, operation ? ir.apply(`${value.type}.${operation}`, value) : value);
    }
    return steps.length > 0;
  };
}

/** FCMP and FCMPE; without an Fm, FCMPZ and FCMPEZ. */
export function compare(instruction: Instruction): boolean {
  const { ir, unit, fields } = instruction;
  const withZero = !("m" in fields);
  const d = operand(instruction, "d");
  const m = withZero ? d : operand(instruction, "m");
  if (!d || !m) return false;
  const host = hostFloat(instruction, d.format);
  const other = withZero ? ir.constant(d.format.type, 0) : ir.get(m.slot);
  const order = host.compare(ir.get(d.slot), other);
  const variant = (fields.e ? Variant.STRICT : 0) | (withZero ? Variant.WITH_ZERO : 0);
  host.settle(
    () => ir.put(unit.state.nzcv, order),
    () => ir.invoke(unit.software.compare, d.id, m.id, variant),
  );
  return true;
}
