import { PAGE_BITS, PAGE_MASK, PAGE_SIZE } from "../../memory/heap.ts";
import {
  FLAT_ALIGNMENT,
  HASHED_ENTRIES,
  HASHED_ENTRY_SIZE,
  HASHED_VALUE_OFFSET,
} from "../../memory/tlb.ts";
import { WHOLE } from "../ir/access.ts";
import { AND, ROTR } from "../ir/families.ts";
import type { Code } from "./code.ts";
import { add, type Expression, load, op } from "./expressions.ts";

/** Whether a lookup needs its address only once, so that it need not be in a local. */
export function isSimpleLookup(isFlat: boolean, alignment: number): boolean {
  return isFlat && alignment <= FLAT_ALIGNMENT;
}

/**
 * Turns the address on the stack into its offset in a flat table. The rotation brings the page
 * number down, and the bits that must be zero up, where they select a table of misses.
 */
export function emitFlatIndex(code: Code, alignment: number): void {
  code.i32(~PAGE_MASK | alignment - 1);
  code.each(AND.i32.code);
  code.i32(PAGE_BITS - 2);
  code.each(ROTR.i32.code);
}

/** The TLB's entry for an address; 0 if there is none, or if the address is not aligned. */
export function lookup(
  address: Expression,
  { isFlat, table, alignment }: { isFlat: boolean; table: Expression; alignment: number },
): Expression {
  const [base, inTable] = typeof table === "number"
    ? [table, (offset: Expression) => offset]
    : [0, (offset: Expression) => add(table, offset)];
  if (isFlat) {
    const index = (code: Code): void => emitFlatIndex(code, Math.min(alignment, FLAT_ALIGNMENT));
    const entry = load(inTable([address, index]), base);
    if (alignment <= FLAT_ALIGNMENT) return entry;
    return op("i32.select", 0, entry, op("i32.and", address, alignment - 1));
  }
  const scaled = op(
    "i32.shr_u",
    op("i32.wrap_i64", address),
    Math.log2(PAGE_SIZE / HASHED_ENTRY_SIZE),
  );
  const at = inTable(op("i32.and", scaled, (HASHED_ENTRIES - 1) * HASHED_ENTRY_SIZE));
  const tag = op("i64.and", address, (code) => code.i64(BigInt(~PAGE_MASK | alignment - 1)));
  const matches = op("i64.eq", load(at, base, WHOLE.i64), tag);
  return op("i32.select", load(at, base + HASHED_VALUE_OFFSET), 0, matches);
}
