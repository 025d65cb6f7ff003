import type { Block } from "./graph.ts";

/** For each block that heads a loop, the index of the loop's last block; for the others, -1. */
export function loopEnds(blocks: readonly Block[]): Int32Array {
  const ends = new Int32Array(blocks.length).fill(-1);
  for (let head = blocks.length - 1; head >= 0; head--) {
    for (const { index } of blocks[head].predecessors) {
      if (index >= head) ends[head] = Math.max(ends[head], index);
    }
    // An inner loop may go on after the last edge back to the outer one.
    for (let inner = head + 1; inner <= ends[head]; inner++) {
      ends[head] = Math.max(ends[head], ends[inner]);
    }
  }
  return ends;
}
