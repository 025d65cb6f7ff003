import type { CpuRegister, IrBuilder, Value } from "@backplane/emulator/plugin";

/** The floating-point unit, as the integer core sees it. */
export interface Vfp {
  /**
   * Describes an instruction for coprocessor 10 or 11, inside its condition check. If the
   * instruction is undefined, it emits nothing and returns false.
   */
  decode(ir: IrBuilder, word: number, mode: number): boolean;
  /** The unit's share of the mode slot, in place: bits 8 and up. Zero after a reset. */
  modeBits(): number;
  /** Its registers, for debuggers. A write may change `modeBits`, and calls `updateMode`. */
  readonly registers: readonly CpuRegister[];
  /** Its lines of `info registers`, each ending in a line feed. */
  describeRegisters(): string;
}

/** The integer core, as the floating-point unit sees it. */
export interface VfpHost {
  /** Reads a core register; r15 gives the instruction's address plus 8. */
  readRegister(ir: IrBuilder, n: number): Value<"i32">;
  /** Writes a core register. A write to r15 is a jump, and so comes last. */
  writeRegister(ir: IrBuilder, n: number, value: Value<"i32">): void;
  /** Sets N, Z, C and V from bits 31 to 28 of a value. The other bits are to be ignored. */
  writeFlags(ir: IrBuilder, nzcv: Value<"i32">): void;
  /** Whether a value of the mode slot is that of a privileged mode. */
  privileged(mode: number): boolean;
  /** Recomputes the mode slot. A helper calls it after `modeBits` changed; the IR then leaves. */
  updateMode(): void;
}
