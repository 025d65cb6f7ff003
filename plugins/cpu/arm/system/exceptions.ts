import { hex, type MemoryFault, type Slot } from "@backplane/emulator/plugin";
import { Control, LR, modeName, ProcessorMode, Psr, THUMB_BIT } from "../bits.ts";
import type { Core } from "../core.ts";
import { FaultStatus } from "./mmu.ts";

/** One kind of exception. */
export interface Exception {
  /** Its number and name in QEMU's `-d int`. */
  readonly label: string;
  /** Its offset in the vector table. */
  readonly vector: number;
  /** The mode that it enters, and the interrupts that it masks. */
  readonly status: number;
  /** How far the link register lies beyond the instruction, in ARM and in Thumb state. */
  readonly link: readonly [number, number];
}

const { und, svc, abt, irq, fiq } = ProcessorMode;
const { A, I, F } = Psr;

export const EXCEPTIONS = {
  undefined: { label: "1 [Undefined Instruction]", vector: 0x04, status: und | I, link: [4, 2] },
  supervisorCall: { label: "2 [SVC]", vector: 0x08, status: svc | I, link: [4, 2] },
  prefetchAbort: { label: "3 [Prefetch Abort]", vector: 0x0c, status: abt | A | I, link: [4, 4] },
  dataAbort: { label: "4 [Data Abort]", vector: 0x10, status: abt | A | I, link: [8, 8] },
  irq: { label: "5 [IRQ]", vector: 0x18, status: irq | A | I, link: [4, 4] },
  fiq: { label: "6 [FIQ]", vector: 0x1c, status: fiq | A | I | F, link: [4, 4] },
  breakpoint: { label: "7 [Breakpoint]", vector: 0x0c, status: abt | A | I, link: [4, 4] },
} as const satisfies Record<string, Exception>;

const HIGH_VECTORS = 0xffff_0000 | 0;

/** Enters and leaves exceptions. Each entry finds the instruction's address in the `pc` slot. */
export class Exceptions {
  /** The interrupt lines that are high, as the CPSR bits that mask them. */
  readonly lines: Slot<"i32">;
  readonly dataFaultStatus: Slot<"i32">;
  readonly instructionFaultStatus: Slot<"i32">;
  readonly faultAddress: Slot<"i32">;
  readonly #core: Core;

  constructor(core: Core) {
    const { ctx } = core;
    this.#core = core;
    this.lines = ctx.slot("lines", "i32");
    this.dataFaultStatus = ctx.slot("dfsr", "i32");
    this.instructionFaultStatus = ctx.slot("ifsr", "i32");
    this.faultAddress = ctx.slot("far", "i32");
    for (const [name, mask] of [["irq", Psr.I], ["fiq", Psr.F]] as const) {
      ctx.input(name, (high) => {
        this.lines.value = high ? this.lines.value | mask : this.lines.value & ~mask;
        if (high) ctx.checkInterrupts();
      });
    }
  }

  /** The lines that are high and not masked. */
  get pending(): number {
    return this.lines.value & ~this.#core.registers.status.value;
  }

  takeInterrupt(): void {
    const { pending } = this;
    if (pending !== 0) this.enter(pending & Psr.F ? EXCEPTIONS.fiq : EXCEPTIONS.irq);
  }

  takeFault({ cause, address, intent, level }: MemoryFault): void {
    const { mmu, ctx } = this.#core;
    const status = cause === "alignment"
      ? FaultStatus.ALIGNMENT
      : mmu.faultStatus(address.low, intent, level);
    if (intent === "execute") return this.abortPrefetch(EXCEPTIONS.prefetchAbort, status);
    this.dataFaultStatus.value = status;
    this.faultAddress.value = mmu.modified(address.low);
    this.enter(EXCEPTIONS.dataAbort);
    if (ctx.log.enabled("int")) {
      ctx.log.write(
        "int",
        `...with DFSR ${hex(status, 1)} DFAR ${hex(this.faultAddress.value, 1)}`,
      );
    }
  }

  /** Enters a prefetch abort or a breakpoint. */
  abortPrefetch(exception: Exception, status: number): void {
    const { log, pc } = this.#core.ctx;
    const address = pc.value & ~THUMB_BIT;
    this.instructionFaultStatus.value = status;
    this.enter(exception);
    if (log.enabled("int")) {
      log.write("int", `...with IFSR ${hex(status, 1)} IFAR ${hex(address, 1)}`);
    }
  }

  enter(exception: Exception): void {
    const core = this.#core;
    const { ctx, registers } = core;
    const { cpsr } = registers;
    const pc = ctx.pc.value;
    if (ctx.log.enabled("int")) this.announce(exception.label);
    core.setStatus(cpsr & ~Psr.MODE | exception.status);
    registers.spsr.value = cpsr;
    registers.general[LR].value = (pc & ~THUMB_BIT) + exception.link[pc & THUMB_BIT];
    const vectors = core.mmu.control.value & Control.HIGH_VECTORS ? HIGH_VECTORS : 0;
    ctx.pc.value = vectors | exception.vector;
  }

  /** Restores the CPSR from the SPSR, and continues at an address. */
  return(address: number): void {
    const { ctx, registers } = this.#core;
    const before = registers.status.value;
    this.#core.resume(registers.spsr.value, address);
    if (ctx.log.enabled("int")) {
      this.logModeChange("Exception return from AArch32", before, address);
    }
  }

  /** Logs that the mode has changed, if it has. */
  logModeChange(event: string, before: number, pc: number): void {
    const { ctx, registers } = this.#core;
    const [from, to] = [before, registers.status.value].map(modeName);
    if (from !== to) ctx.log.write("int", `${event} ${from} to ${to} PC ${hex(pc, 1)}`);
  }

  /** Logs that an exception is being taken. */
  announce(label: string): void {
    const { ctx, registers } = this.#core;
    const user = (registers.status.value & Psr.MODE) === ProcessorMode.usr;
    ctx.log.write("int", `Taking exception ${label} on CPU ${ctx.index}`);
    ctx.log.write("int", `...from EL${user ? 0 : 1} to EL1`);
  }
}
