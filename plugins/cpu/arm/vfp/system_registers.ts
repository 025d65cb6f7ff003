import type { Slot, Value } from "@backplane/emulator/plugin";
import { Exception, Fpscr } from "./fpscr.ts";
import { INEXACT_RAISED } from "./host_float.ts";
import type { Instruction, Semantics } from "./instruction.ts";
import { FPSCR_MODE_BITS } from "./mode.ts";
import { deliver } from "./moves.ts";
import { FPEXC_ENABLED, FPSCR_SLOT_BITS, FPSID } from "./state.ts";

/** FMSTAT. */
export function moveFlags({ ir, unit }: Instruction): boolean {
  unit.host.writeFlags(ir, ir.get(unit.state.nzcv));
  return true;
}

/** FMRX and FMXR of FPSID, which ignores writes. */
export function moveFpsid(instruction: Instruction): boolean {
  if (instruction.fields.l) deliver(instruction, instruction.ir.i32(FPSID));
  return true;
}

/** FMRX and FMXR of FPSCR. */
export function moveFpscr(instruction: Instruction): boolean {
  const { ir, unit: { host, state }, mode, fields } = instruction;
  if (fields.l) {
    const inexact = ir.select(ir.get(state.inexact), Exception.INEXACT, 0);
    deliver(instruction, ir.or(ir.or(ir.get(state.fpscr), ir.get(state.nzcv)), inexact));
    return true;
  }
  const value = host.readRegister(ir, fields.t);
  ir.put(state.fpscr, ir.and(value, FPSCR_SLOT_BITS));
  ir.put(state.nzcv, ir.and(value, Fpscr.NZCV));
  ir.put(state.inexact, ir.select(ir.and(value, Exception.INEXACT), INEXACT_RAISED, 0));
  changeModeIf(instruction, ir.ne(ir.and(value, FPSCR_MODE_BITS), mode & FPSCR_MODE_BITS));
  return true;
}

/** FMRX and FMXR of FPEXC. */
export function moveFpexc(instruction: Instruction): boolean {
  const { ir, unit: { host, state }, fields } = instruction;
  const before = ir.get(state.fpexc);
  if (fields.l) {
    deliver(instruction, before);
    return true;
  }
  const after = ir.and(host.readRegister(ir, fields.t), FPEXC_ENABLED);
  ir.put(state.fpexc, after);
  changeModeIf(instruction, ir.ne(after, before));
  return true;
}

/** FMRX and FMXR of FPINST or FPINST2. No exception traps, so they only hold what was written. */
export function moveFpinst(name: "fpinst" | "fpinst2"): Semantics {
  return (instruction) => {
    const { ir, unit: { host, state }, fields } = instruction;
    const slot: Slot<"i32"> = state[name];
    if (fields.l) deliver(instruction, ir.get(slot));
    else ir.put(slot, host.readRegister(ir, fields.t));
    return true;
  };
}

function changeModeIf({ ir, unit }: Instruction, changed: Value<"i32">): void {
  ir.when(changed, () => {
    ir.invoke(unit.updateMode);
    ir.leave(ir.pc(4));
  });
}
