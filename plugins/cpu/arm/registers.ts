import type { CpuContext, Slot } from "@backplane/emulator/plugin";
import { LR, ProcessorMode, Psr, SP, THUMB_BIT } from "./bits.ts";
import { Flags } from "./flags.ts";

type WordSlot = Slot<"i32">;

/** Where a mode's own registers rest while another mode runs. */
interface Bank {
  readonly sp: WordSlot;
  readonly lr: WordSlot;
  readonly spsr: WordSlot;
}

/** FIQ mode has its own r8 to r12 too. */
export const FIRST_FIQ_REGISTER = 8;

/** The general and status registers, and their banks. */
export class Registers {
  /** r0 to r14 of the current mode. */
  readonly general: readonly WordSlot[];
  readonly flags: Flags;
  /** The CPSR without NZCV, which are in `flags`, and T, which is in the `pc` slot. */
  readonly status: WordSlot;
  /** The current mode's SPSR. */
  readonly spsr: WordSlot;
  /** The r8 to r12 that are out of view: user mode's in FIQ mode, and FIQ mode's in any other. */
  readonly hiddenHigh: readonly WordSlot[];
  readonly userBank: Bank;
  readonly #pc: Slot;
  readonly #banks = new Array<Bank | undefined>(Psr.MODE + 1).fill(undefined);

  constructor(ctx: CpuContext) {
    const slot = (name: string): WordSlot => ctx.slot(name, "i32");
    this.#pc = ctx.pc;
    this.general = Array.from(
      { length: LR + 1 },
      (_, n) => ctx.slot(`r${n}`, "i32", { stack: n === SP }),
    );
    this.flags = new Flags(ctx);
    this.status = slot("status");
    this.spsr = slot("spsr");
    this.hiddenHigh = this.general.slice(FIRST_FIQ_REGISTER, SP)
      .map(({ name }) => slot(`${name}_hidden`));
    const bank = (mode: string): Bank => ({
      sp: slot(`sp_${mode}`),
      lr: slot(`lr_${mode}`),
      spsr: slot(`spsr_${mode}`),
    });
    this.userBank = bank("usr");
    for (const [name, mode] of Object.entries(ProcessorMode)) {
      this.#banks[mode] = name === "usr" || name === "sys" ? this.userBank : bank(name);
    }
  }

  /** The whole CPSR, between instructions. */
  get cpsr(): number {
    return this.flags.nzcv | this.status.value | (this.#pc.value & THUMB_BIT ? Psr.T : 0);
  }

  /** Brings another mode's registers into view; false, with no change, if there is no such mode. */
  switchBank(from: number, to: number): boolean {
    const old = this.#banks[from]!;
    const next = this.#banks[to];
    if (next === undefined) return false;
    if (next === old) return true;
    const sp = this.general[SP];
    const lr = this.general[LR];
    old.sp.value = sp.value;
    old.lr.value = lr.value;
    old.spsr.value = this.spsr.value;
    sp.value = next.sp.value;
    lr.value = next.lr.value;
    this.spsr.value = next.spsr.value;
    if (from === ProcessorMode.fiq || to === ProcessorMode.fiq) this.#swapHighRegisters();
    return true;
  }

  #swapHighRegisters(): void {
    this.hiddenHigh.forEach((hidden, index) => {
      const visible = this.general[FIRST_FIQ_REGISTER + index];
      [visible.value, hidden.value] = [hidden.value, visible.value];
    });
  }
}
