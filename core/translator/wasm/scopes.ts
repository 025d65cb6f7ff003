import { type Block, Ending } from "../ir/graph.ts";

/** A `block` that ends just before its `target`, or a `loop` that starts there. */
export interface Scope {
  readonly isLoop: boolean;
  readonly target: Block;
  /** The index of the first block inside it, and of the first one after it. */
  start: number;
  readonly end: number;
}

/** Where an edge really leads: past a block that only jumps on. */
export function destination(block: Block): Block {
  return isDetour(block) ? block.successors[0] : block;
}

/** Whether a block is only there to split an edge, and needs no code. */
export function isDetour({ nodes, ending, successors, predecessors, index }: Block): boolean {
  return nodes.length === 0 && ending === Ending.Goto && successors[0].phis.length === 0 &&
    successors[0].index > index && predecessors.length === 1 &&
    predecessors[0].ending !== Ending.Goto;
}

/** The block whose code follows that of another. */
export function nextInCode(blocks: readonly Block[], { index }: Block): Block | undefined {
  do index++; while (index < blocks.length && isDetour(blocks[index]));
  return blocks[index];
}

/** Nests the constructs that let blocks in a list reach each other. Lists those that each opens. */
export function planScopes(blocks: readonly Block[], loopEnds: Int32Array): Scope[][] {
  const earliestJump = new Int32Array(blocks.length).fill(blocks.length);
  for (const block of blocks) {
    if (isDetour(block)) continue;
    const next = block.ending === Ending.Switch ? undefined : nextInCode(blocks, block);
    for (const successor of block.successors) {
      const target = destination(successor);
      if (target.index <= block.index || target === next) continue;
      earliestJump[target.index] = Math.min(earliestJump[target.index], block.index);
    }
  }

  const opened: Scope[][] = blocks.map(() => []);
  const loopsByEnd = Map.groupBy(
    blocks.filter(({ index }) => loopEnds[index] >= 0),
    ({ index }) => loopEnds[index] + 1,
  );
  /** The outermost of the scopes that have ended. One that reaches into them must hold them all. */
  const ended: Scope[] = [];
  const add = (scope: Scope): void => {
    while (ended.length > 0 && ended.at(-1)!.end > scope.start) {
      scope.start = Math.min(scope.start, ended.pop()!.start);
    }
    ended.push(scope);
    opened[scope.start].unshift(scope);
  };
  for (let end = 1; end <= blocks.length; end++) {
    for (const target of loopsByEnd.get(end)?.toReversed() ?? []) {
      add({ isLoop: true, target, start: target.index, end });
    }
    if (earliestJump[end] < end) {
      add({ isLoop: false, target: blocks[end], start: earliestJump[end], end });
    }
  }
  return opened;
}
