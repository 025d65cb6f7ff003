import type { Fields, Helper, IrBuilder } from "@backplane/emulator/plugin";
import type { VfpHost } from "./contract.ts";
import type { Format } from "./format.ts";
import { HostFloat } from "./host_float.ts";
import type { Software } from "./software.ts";
import type { FloatRegister, VfpState } from "./state.ts";

/** The parts of one unit. */
export interface Unit {
  readonly host: VfpHost;
  readonly state: VfpState;
  readonly software: Software;
  /** Recomputes the mode slot. */
  readonly updateMode: Helper<undefined>;
}

/** An instruction that is being decoded. */
export interface Instruction {
  readonly ir: IrBuilder;
  readonly unit: Unit;
  /** The value of the mode slot. */
  readonly mode: number;
  /** The fields of its line in the table. */
  readonly fields: Fields;
}

/** Builds an instruction's IR; or nothing, and returns false, if it is undefined after all. */
export type Semantics = (instruction: Instruction) => boolean;

/** The singles or the doubles, as field `z` picks: coprocessor 10 or 11. */
export function registerFile({ unit, fields }: Instruction): readonly FloatRegister[] {
  return fields.z ? unit.state.doubles : unit.state.singles;
}

/** Joins a register's four-bit field and its extra bit: a single's lowest, a double's highest. */
export function registerNumber(double: number, field: number, extra: number): number {
  return double ? extra << 4 | field : field << 1 | extra;
}

/** The register that a field and its extra bit name, unless it is one of VFPv3's d16 to d31. */
export function operand(
  { unit, fields }: Instruction,
  name: "d" | "n" | "m",
  double: number = fields.z,
): FloatRegister | undefined {
  const number = registerNumber(double, fields[name], fields[EXTRA_BIT[name]]);
  return (double ? unit.state.doubles : unit.state.singles)[number];
}

/** Starts a calculation in the host's floating point. */
export function hostFloat({ ir, unit, mode }: Instruction, format: Format): HostFloat {
  return new HostFloat(ir, { format, mode, inexact: unit.state.inexact });
}

const EXTRA_BIT = { d: "D", n: "N", m: "M" } as const;
