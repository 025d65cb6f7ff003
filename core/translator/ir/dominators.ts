import type { Block } from "./graph.ts";

/** The index of each block's immediate dominator. Loops have one entry, so one pass is enough. */
export function immediateDominators(blocks: readonly Block[]): Int32Array {
  const dominators = new Int32Array(blocks.length);
  for (const { index, predecessors } of blocks) {
    let common = -1;
    for (const predecessor of predecessors) {
      let other = predecessor.index;
      if (other >= index) continue;
      if (common < 0) common = other;
      while (common !== other) {
        if (common > other) common = dominators[common];
        else other = dominators[other];
      }
    }
    dominators[index] = common;
  }
  return dominators;
}

/** Whether every path to the block `below` goes through the block `above`. */
export function dominates(dominators: Int32Array, above: number, below: number): boolean {
  while (below > above) below = dominators[below];
  return below === above;
}
