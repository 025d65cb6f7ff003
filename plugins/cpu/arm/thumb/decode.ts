import type { InstructionStream } from "@backplane/emulator/plugin";
import { THUMB_BIT } from "../bits.ts";
import type { Emitter } from "../emit/emitter.ts";
import { THUMB_PAIR_TABLE, THUMB_TABLE } from "./table.ts";

const CALL_PREFIX = 0b11110;

/** The offset of the last halfword of a tiny page. Fetching the next one might fault. */
const LAST_IN_PAGE = 0x3fe;

/** Describes a Thumb instruction, and returns its length. */
export function decodeThumb(e: Emitter, code: InstructionStream): number {
  const first = code.u16(-THUMB_BIT);
  if (first >>> 11 === CALL_PREFIX && (code.pageOffset & LAST_IN_PAGE) !== LAST_IN_PAGE) {
    const pair = first << 16 | code.u16(2 - THUMB_BIT);
    const line = THUMB_PAIR_TABLE.match(pair);
    if (line !== undefined && e.supports(line.meaning)) {
      e.emit(line, pair);
      return 4;
    }
  }
  e.emit(THUMB_TABLE.match(first), first);
  return 2;
}
