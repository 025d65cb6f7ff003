import type { CpuContext, FloatType, Slot } from "@backplane/emulator/plugin";
import { DOUBLE, type Format, SINGLE } from "./format.ts";
import { Exception, Fpscr } from "./fpscr.ts";
import { INEXACT_RAISED } from "./host_float.ts";

/** What the unit needs of the CPU's context. */
export type VfpContext = Pick<CpuContext<unknown>, "slot" | "subSlot" | "helper">;

/** One of s0 to s31 or d0 to d15. */
export interface FloatRegister {
  /** Its place in `VfpState.all`, by which IR names it to a helper. */
  readonly id: number;
  readonly format: Format;
  readonly slot: Slot<FloatType>;
}

/** The bits of FPSCR that its own slot holds. */
export const FPSCR_SLOT_BITS = Fpscr.ALTERNATIVE_HALF | Fpscr.DEFAULT_NAN | Fpscr.FLUSH_TO_ZERO |
  Fpscr.ROUNDING | Fpscr.STRIDE | Fpscr.LENGTH | Exception.INVALID | Exception.DIVISION_BY_ZERO |
  Exception.OVERFLOW | Exception.UNDERFLOW | Exception.INPUT_DENORMAL;

/** Implementer ARM, VFP architecture version 2, part VFP9-S. */
export const FPSID = 0x4101_1090;

/** The one bit of FPEXC that exists where no exception traps. */
export const FPEXC_ENABLED = 1 << 30;

const DOUBLE_COUNT = 16;

/** The unit's registers. FPSCR lies in three slots, so that hot code need not take it apart. */
export class VfpState {
  readonly singles: readonly FloatRegister[];
  readonly doubles: readonly FloatRegister[];
  readonly all: readonly FloatRegister[];
  /** FPSCR's inexact flag: zero, or `INEXACT_RAISED`. */
  readonly inexact: Slot<"i32">;
  /** FPSCR's N, Z, C and V, in place. */
  readonly nzcv: Slot<"i32">;
  /** The rest of FPSCR. */
  readonly fpscr: Slot<"i32">;
  readonly fpexc: Slot<"i32">;
  readonly fpinst: Slot<"i32">;
  readonly fpinst2: Slot<"i32">;

  constructor(ctx: VfpContext) {
    this.inexact = ctx.slot("fpscr.ixc", "i32");
    this.nzcv = ctx.slot("fpscr.nzcv", "i32");
    this.doubles = Array.from({ length: DOUBLE_COUNT }, (_, n) => ({
      id: 2 * DOUBLE_COUNT + n,
      format: DOUBLE,
      slot: ctx.slot(`d${n}`, "f64"),
    }));
    this.singles = Array.from({ length: 2 * DOUBLE_COUNT }, (_, n) => ({
      id: n,
      format: SINGLE,
      slot: ctx.subSlot(`s${n}`, "f32", { slot: this.doubles[n >> 1].slot, offset: 4 * (n & 1) }),
    }));
    this.all = [...this.singles, ...this.doubles];
    this.fpscr = ctx.slot("fpscr", "i32");
    this.fpexc = ctx.slot("fpexc", "i32");
    this.fpinst = ctx.slot("fpinst", "i32");
    this.fpinst2 = ctx.slot("fpinst2", "i32");
  }

  readFpscr(): number {
    return this.fpscr.value | this.nzcv.value | (this.inexact.value ? Exception.INEXACT : 0);
  }

  writeFpscr(value: number): void {
    this.fpscr.value = value & FPSCR_SLOT_BITS;
    this.nzcv.value = value & Fpscr.NZCV;
    this.inexact.value = value & Exception.INEXACT ? INEXACT_RAISED : 0;
  }
}
