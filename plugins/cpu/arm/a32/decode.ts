import type { InstructionStream } from "@backplane/emulator/plugin";
import { PC } from "../bits.ts";
import type { Emitter, Word } from "../emit/emitter.ts";
import type { InstructionLine } from "../emit/instruction.ts";
import { Condition } from "../flags.ts";
import { ARM_TABLE, DATA_PROCESSING } from "./table.ts";

const BRANCHLESS = new Set(DATA_PROCESSING);

/** Describes an ARM instruction, and returns its length. */
export function decodeArm(e: Emitter, code: InstructionStream): number {
  if (code.pageOffset & 2) {
    e.trap(e.helpers.misalignedPc);
    return 2;
  }
  const word = code.u32(0) | 0;
  const line = ARM_TABLE.match(word);
  const condition = word >>> 28;
  if (condition >= Condition.ALWAYS) {
    e.emit(line, word);
    return 4;
  }
  const holds = e.flags.test(e.ir, condition);
  if (line !== undefined && BRANCHLESS.has(line) && (word >>> 12 & 0xf) !== PC) {
    e.guard = holds;
    e.emit(line, word);
  } else {
    emitWhen(e, holds, line, word);
  }
  return 4;
}

/** Apart, so that only instructions that need the closure pay for it. */
function emitWhen(e: Emitter, holds: Word, line: InstructionLine | undefined, word: number): void {
  e.ir.when(holds, () => e.emit(line, word));
}
