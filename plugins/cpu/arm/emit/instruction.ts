import { type Encoding, encoding, type Fields } from "@backplane/emulator/plugin";
import type { Emitter } from "./emitter.ts";

/** Describes an instruction as IR, given that its condition holds. */
export type Emit = (e: Emitter, fields: Fields) => void;

/** What a line of a decode table means. */
export interface Instruction {
  /** Its mnemonic. */
  readonly name: string;
  readonly emit: Emit;
  /** The bits of `Feature` that a model must have. */
  readonly needs: number;
}

export type InstructionLine = Encoding<Instruction>;

/** Declares one encoding. */
export function line(pattern: string, name: string, emit: Emit, needs = 0): InstructionLine {
  return encoding(pattern, { name, emit, needs });
}
