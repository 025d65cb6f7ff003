import type { Block } from "../ir/graph.ts";

/** A way out of a choice is unlikely if it is taken less than once in this many times. */
const UNLIKELY = 48;

/**
 * Decides which edges to hint as unlikely. V8 moves all the code that only such edges reach out of
 * line, and allocates its registers badly, so a loop's exit or the way to a hot loop is never one.
 */
export class Hints {
  /** For each block, the weight of the hottest one that is mostly reached through it. */
  readonly #heat: Float64Array;
  /** For each block, the index of the last block of its innermost loop. */
  readonly #loopEnd: Int32Array;

  constructor(blocks: readonly Block[], loopEnds: Int32Array) {
    this.#heat = new Float64Array(blocks.length);
    this.#loopEnd = new Int32Array(blocks.length).fill(blocks.length);
    for (let index = blocks.length - 1; index > 0; index--) {
      const heat = this.#heat[index] = Math.max(this.#heat[index], blocks[index].weight);
      const main = blocks[index].predecessors.reduce((best, from) =>
        from.index < index && from.weight > best.weight ? from : best
      );
      this.#heat[main.index] = Math.max(this.#heat[main.index], heat);
    }
    loopEnds.forEach((end, head) => end >= 0 && this.#loopEnd.fill(end, head, end + 1));
  }

  isUnlikely(from: Block, to: Block, weightOfOthers: number): boolean {
    const end = this.#loopEnd[from.index];
    const leavesLoop = to.index > end || to.successors.some(({ index }) => index > end);
    return !leavesLoop && this.#heat[to.index] * UNLIKELY < weightOfOthers;
  }
}
