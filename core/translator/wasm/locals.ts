import type { ValueType } from "../../plugin/ir.ts";
import { type Block, Ending, type Exit, Kind, type Node } from "../ir/graph.ts";
import type { Code } from "./code.ts";

/** `place` of a value that is computed where it is used, on the operand stack. */
export const INLINE = -2;
const UNUSED = -1;
/** Bounds the depth of an expression, which the back end emits by recursion. */
const MAX_INLINE_DISTANCE = 200;

/**
 * Gives locals to the values that need them, and reuses each once its value is dead: V8's time to
 * compile grows with the number of locals. Time counts the nodes and the ending of each block.
 */
export class Locals {
  readonly #code: Code;
  /** The locals whose values die at each time. */
  readonly #dying: (number[] | undefined)[];
  readonly #free: Record<ValueType, number[]> = { i32: [], i64: [], f32: [], f64: [], v128: [] };
  #released = 0;

  /** Sets each value's `place` to `INLINE`, or to the time of its death. It needs `uses`. */
  constructor(code: Code, blocks: readonly Block[], loopEnds: Int32Array) {
    this.#code = code;
    const starts = [0];
    for (const { nodes, phis } of blocks) {
      starts.push(starts.at(-1)! + nodes.length + 1);
      for (const node of nodes) node.place = UNUSED;
      for (const phi of phis) phi.place = UNUSED;
    }
    this.#dying = new Array(starts.at(-1));
    const loops = blocks.filter(({ index }) => loopEnds[index] >= 0)
      .map(({ index }) => ({ start: starts[index], end: starts[loopEnds[index] + 1] - 1 }));

    /** A value that is used in a loop, but made before it, must last until the loop is over. */
    const death = (born: number, lastUse: number): number => {
      for (const { start, end } of loops) {
        if (start > lastUse) break;
        if (start > born && end >= lastUse) return end;
      }
      return lastUse;
    };

    for (let index = blocks.length - 1; index >= 0; index--) {
      const block = blocks[index];
      const end = starts[index + 1] - 1;
      useEnding(block, end);
      for (let n = block.nodes.length - 1; n >= 0; n--) {
        const node = block.nodes[n];
        const time = starts[index] + n;
        if (
          node.kind === Kind.Pure &&
          (node.uses === 1 && node.place <= Math.min(end, time + MAX_INLINE_DISTANCE) ||
            isRemade(node))
        ) {
          useOperands(node, node.place);
          node.place = INLINE;
        } else {
          useOperands(node, time);
          useExit(node.exit, time);
          if (node.place > end) node.place = death(time, node.place);
        }
      }
      const lastWrite = starts[Math.max(...block.predecessors.map((from) => from.index), 0) + 1] -
        1;
      for (const phi of block.phis) {
        phi.place = Math.max(death(starts[index], phi.place), lastWrite);
        phi.link = undefined;
      }
    }
  }

  /** Gives a value its local at a time, after which `place` is that local. */
  assign(node: Node, time: number): number {
    for (; this.#released < time; this.#released++) {
      const dead = this.#dying[this.#released];
      if (dead) { for (const local of dead) this.#free[this.#code.locals[local]].push(local); }
    }
    const local = this.#free[node.type].pop() ?? this.#code.addLocal(node.type);
    (this.#dying[Math.max(node.place, time)] ??= []).push(local);
    return node.place = local;
  }
}

/** An address within the code is cheaper to compute again than to keep. */
function isRemade(node: Node): boolean {
  return node.a!.kind === Kind.Page && node.b?.kind === Kind.Constant;
}

function use(node: Node | undefined, time: number): void {
  if (node !== undefined && node.kind > Kind.Parameter && node.place < time) node.place = time;
}

function useOperands({ a, b, c }: Node, time: number): void {
  use(a, time);
  use(b, time);
  use(c, time);
}

function useExit(exit: Exit | undefined, time: number): void {
  if (exit === undefined) return;
  use(exit.value, time);
  for (const store of exit.stores) use(store.a, time);
}

function useEnding(block: Block, time: number): void {
  use(block.operand, time);
  use(block.target, time);
  useExit(block.exit, time);
  if (block.ending !== Ending.Goto || block.successors[0].phis.length === 0) return;
  const [{ phis, predecessors }] = block.successors;
  const index = predecessors.indexOf(block);
  for (const phi of phis) use(phi.inputs[index], time);
}
