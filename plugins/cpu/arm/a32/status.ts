import type { Fields } from "@backplane/emulator/plugin";
import { Psr } from "../bits.ts";
import type { Emitter, Word } from "../emit/emitter.ts";
import type { Emit } from "../emit/instruction.ts";
import type { ShifterOperand } from "./data_processing.ts";

/** The bits of the `status` slot that MSR can change in a privileged mode. */
const PRIVILEGED_BITS = Psr.A | Psr.I | Psr.F | Psr.MODE;

/** The bits that an SPSR keeps. As in QEMU, J (24) and ARMv8's IL (20) are among them. */
const SPSR_BITS = Psr.NZCV | Psr.Q | 1 << 24 | 1 << 20 | Psr.T | PRIVILEGED_BITS;

export function readCpsr(e: Emitter, { d }: Fields): void {
  const { ir } = e;
  e.write(d, ir.or(e.flags.read(ir), ir.get(e.core.registers.status)));
}

export function readSpsr(e: Emitter, { d }: Fields): void {
  if (!e.privileged) return e.undefined();
  e.write(d, e.ir.get(e.core.registers.spsr));
}

/** Field `f` has a bit for each byte to write. */
export function writeCpsr(operand: ShifterOperand["value"]): Emit {
  return (e, fields) => {
    const { ir } = e;
    const { status } = e.core.registers;
    const value = operand(e, fields);
    const bytes = byteMask(fields.f);
    if (bytes & Psr.NZCV) e.flags.write(ir, value);
    const mask = bytes & (e.privileged ? Psr.Q | PRIVILEGED_BITS : Psr.Q);
    const old = ir.get(status);
    const next = merge(e, old, value, mask);
    if (mask & Psr.MODE) writeControl(e, old, next);
    else ir.put(status, next);
  };
}

export function writeSpsr(operand: ShifterOperand["value"]): Emit {
  return (e, fields) => {
    if (!e.privileged) return e.undefined();
    const { spsr } = e.core.registers;
    e.ir.put(spsr, merge(e, e.ir.get(spsr), operand(e, fields), byteMask(fields.f) & SPSR_BITS));
  };
}

export function fromRegister(e: Emitter, { m }: Fields): Word {
  return e.read(m);
}

/** Kernels mask and unmask interrupts all the time, so that alone needs no helper and no exit. */
function writeControl(e: Emitter, old: Word, next: Word): void {
  const { ir } = e;
  const leave = (): void => ir.leave(e.next());
  ir.when(
    ir.and(ir.xor(old, next), Psr.MODE),
    () => ir.when(ir.invoke(e.helpers.switchMode, next, ir.pc(0)), leave),
    () => {
      ir.put(e.core.registers.status, next);
      ir.when(ir.and(ir.get(e.exceptions.lines), ir.not(next)), leave);
    },
  );
}

function merge({ ir }: Emitter, old: Word, value: Word, mask: number): Word {
  return ir.or(ir.and(old, ~mask), ir.and(value, mask));
}

function byteMask(field: number): number {
  let mask = 0;
  for (let byte = 0; byte < 4; byte++) if (field & 1 << byte) mask |= 0xff << 8 * byte;
  return mask;
}
