import { shapeOf } from "../ir/access.ts";
import { LT_U, ROTR, SELECT, SHL, SUB } from "../ir/families.ts";
import type { Node } from "../ir/graph.ts";
import type { RuntimeParts } from "../runtime_scope.ts";
import type { RegionEmitter } from "./region_emitter.ts";

const CASE_NUMBER = shapeOf("i32", 2);

/** The index of an address among some offsets from the `Page`, or their count if it is none. */
export function emitCaseNumber(
  address: Node,
  offsets: readonly number[],
  { emit, cache, heap }: RuntimeParts & { emit: RegionEmitter },
): Node {
  const first = Math.min(...offsets);
  const differences = offsets.reduce((bits, offset) => bits | offset - first, 1 << 8);
  const shift = 31 - Math.clz32(differences & -differences);
  const length = (Math.max(...offsets) - first >> shift) + 1;

  const table = cache.allocate(CASE_NUMBER.size * (length + 1));
  const numbers = new Uint16Array(heap.memory.buffer, table, length + 1).fill(offsets.length);
  offsets.forEach((offset, number) => numbers[offset - first >> shift] = number);

  // The rotation takes a misaligned address out of range.
  const index = emit.binary(ROTR, emit.binary(SUB, address, emit.address(first)), shift);
  const bounded = emit.pure(
    SELECT.i32,
    emit.low(index),
    emit.i32(length),
    emit.binary(LT_U, index, length),
  );
  return emit.peek(emit.binary(SHL, bounded, 1), table, CASE_NUMBER);
}
