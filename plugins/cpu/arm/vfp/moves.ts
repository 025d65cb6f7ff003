import type { IrBuilder, Value } from "@backplane/emulator/plugin";
import { type Instruction, operand, registerNumber } from "./instruction.ts";
import type { FloatRegister } from "./state.ts";

const PC = 15;

/** FMSR and FMRS. */
export function moveSingle(instruction: Instruction): boolean {
  const { ir, unit: { host, state }, fields: { l, n, N, t } } = instruction;
  const single = state.singles[registerNumber(0, n, N)];
  if (l) deliver(instruction, readSingle(ir, single));
  else writeSingle(ir, single, host.readRegister(ir, t));
  return true;
}

/** FMDLR, FMDHR, FMRDL and FMRDH. */
export function moveHalfOfDouble(instruction: Instruction): boolean {
  const { ir, unit: { host }, fields: { l, h, t } } = instruction;
  const double = operand(instruction, "n", 1);
  if (!double || (l && t === PC)) return false;
  const halves = readDouble(ir, double);
  if (l) host.writeRegister(ir, t, halves[h]);
  else writeDouble(ir, double, halves.with(h, host.readRegister(ir, t)));
  return true;
}

/** FMDRR and FMRRD; FMSRR and FMRRS. */
export function moveTwoWords(instruction: Instruction): boolean {
  const { ir, unit: { host, state }, fields: { l, z, t, u } } = instruction;
  const m = operand(instruction, "m");
  if (!m || m === state.singles.at(-1) || (l && (t === PC || u === PC))) return false;
  const singles = state.singles.slice(m.id, m.id + 2);
  if (l) {
    const [low, high] = z ? readDouble(ir, m) : singles.map((single) => readSingle(ir, single));
    host.writeRegister(ir, t, low);
    host.writeRegister(ir, u, high);
  } else {
    const words = [host.readRegister(ir, t), host.readRegister(ir, u)];
    if (z) writeDouble(ir, m, words);
    else singles.forEach((single, index) => writeSingle(ir, single, words[index]));
  }
  return true;
}

/** Ends a move to the core as any MRC ends: r15 stands for the condition flags. */
export function deliver({ ir, unit, fields }: Instruction, value: Value<"i32">): void {
  if (fields.t === PC) unit.host.writeFlags(ir, value);
  else unit.host.writeRegister(ir, fields.t, value);
}

function readSingle(ir: IrBuilder, { slot }: FloatRegister): Value<"i32"> {
  return ir.apply("i32.reinterpret_f32", ir.get(slot));
}

function writeSingle(ir: IrBuilder, { slot }: FloatRegister, word: Value<"i32">): void {
  ir.put(slot, ir.apply("f32.reinterpret_i32", word));
}

/** The low word, then the high one. */
function readDouble(ir: IrBuilder, { slot }: FloatRegister): Value<"i32">[] {
  const bits = ir.apply<"i64">("i64.reinterpret_f64", ir.get(slot));
  return [bits, ir.shrU(bits, 32)].map((half) => ir.apply("i32.wrap_i64", half));
}

function writeDouble(ir: IrBuilder, { slot }: FloatRegister, words: Value<"i32">[]): void {
  const [low, high] = words.map((word) => ir.apply<"i64">("i64.extend_i32_u", word));
  ir.put(slot, ir.apply("f64.reinterpret_i64", ir.or(low, ir.shl(high, 32))));
}
