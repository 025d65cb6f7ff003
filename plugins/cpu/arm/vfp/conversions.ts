import { hostFloat, type Instruction, operand } from "./instruction.ts";
import { Variant } from "./software.ts";

/** FCVTDS and FCVTSD. */
export function convertFormat(instruction: Instruction): boolean {
  const { ir, unit, fields } = instruction;
  const d = operand(instruction, "d", fields.z ^ 1);
  const m = operand(instruction, "m");
  if (!d || !m) return false;
  const host = hostFloat(instruction, d.format);
  const result = host.convert(ir.get(m.slot));
  host.settle(() => ir.put(d.slot, result), () => ir.invoke(unit.software.convert, d.id, m.id, 0));
  return true;
}

/** FUITO and FSITO. */
export function convertFromInteger(instruction: Instruction): boolean {
  const { ir, unit, fields } = instruction;
  const d = operand(instruction, "d");
  const m = operand(instruction, "m", 0);
  if (!d || !m) return false;
  const host = hostFloat(instruction, d.format);
  const result = host.fromInteger(ir.apply("i32.reinterpret_f32", ir.get(m.slot)), fields.s === 1);
  host.settle(
    () => ir.put(d.slot, result),
    () => ir.invoke(unit.software.fromInteger, d.id, m.id, fields.s ? Variant.SIGNED : 0),
  );
  return true;
}

/** FTOUI and FTOSI; FTOUIZ and FTOSIZ, which truncate. */
export function convertToInteger(instruction: Instruction): boolean {
  const { ir, unit, fields } = instruction;
  const d = operand(instruction, "d", 0);
  const m = operand(instruction, "m");
  if (!d || !m) return false;
  const host = hostFloat(instruction, m.format);
  const result = host.toInteger(ir.get(m.slot), fields.s === 1, fields.t === 1);
  const variant = (fields.s ? Variant.SIGNED : 0) | (fields.t ? Variant.TOWARDS_ZERO : 0);
  host.settle(
    () => ir.put(d.slot, ir.apply("f32.reinterpret_i32", result)),
    () => ir.invoke(unit.software.toInteger, d.id, m.id, variant),
  );
  return true;
}
