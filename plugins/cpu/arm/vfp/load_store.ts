import type { Access, FloatType, Value } from "@backplane/emulator/plugin";
import { DOUBLE, SINGLE } from "./format.ts";
import {
  type Instruction,
  operand,
  registerFile,
  registerNumber,
  type Semantics,
} from "./instruction.ts";
import type { FloatRegister } from "./state.ts";

const PC = 15;

/** By coprocessor, then privilege level. As in QEMU, an address between words always faults. */
const ACCESSES: readonly (readonly Access<FloatType>[])[] = [SINGLE, DOUBLE].map((format) =>
  [0, 1].map((level) => ({ type: format.type, size: format.bytes, level, alignment: 4 }))
);

/** FLD and FST. */
export function transferOne(instruction: Instruction): boolean {
  const { ir, unit, fields: { u, r, i } } = instruction;
  const d = operand(instruction, "d");
  if (!d) return false;
  transfer(instruction, [d], ir.add(unit.host.readRegister(ir, r), u ? 4 * i : -4 * i));
  return true;
}

/** FLDM and FSTM. With doubles, an odd count of words makes FLDMX or FSTMX, which skip the last. */
export function transferMultiple(direction: "increment" | "decrement"): Semantics {
  return (instruction) => {
    const { ir, unit: { host }, fields: { z, d, D, r, i: words, w: writeBack = 1 } } = instruction;
    const first = registerNumber(z, d, D);
    const count = z ? words >> 1 : words;
    const registers = registerFile(instruction).slice(first, first + count);
    if (count === 0 || registers.length < count || (writeBack && r === PC)) return false;
    const base = host.readRegister(ir, r);
    const moved = ir.add(base, direction === "increment" ? 4 * words : -4 * words);
    transfer(instruction, registers, direction === "increment" ? base : moved);
    if (writeBack) host.writeRegister(ir, r, moved);
    return true;
  };
}

function transfer(
  { ir, unit, mode, fields }: Instruction,
  registers: readonly FloatRegister[],
  start: Value<"i32">,
): void {
  const access = ACCESSES[fields.z][unit.host.privileged(mode) ? 1 : 0];
  const address = (index: number): Value<"i32"> => ir.add(start, index * access.size);
  if (fields.l) {
    const values = registers.map((_, index) => ir.load(access, address(index)));
    registers.forEach(({ slot }, index) => ir.put(slot, values[index]));
  } else {
    registers.forEach(({ slot }, index) => ir.store(access, address(index), ir.get(slot)));
  }
}
