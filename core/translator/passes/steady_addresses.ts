import { type Block, isDisplaced, isSmallConstant, Kind, type Node } from "../ir/graph.ts";

/** An address that moves by no more than this in a turn of its loop mostly stays in its page. */
const MAX_DRIFT = 1024;
const MAX_DEPTH = 5;

/**
 * Whether an address in a loop is likely to be in the page that it was in a turn before: it is made
 * of invariants, counters with small steps, and small indices. `place` must be each node's block.
 */
export function isSteady(address: Node, head: Block): boolean {
  function drift(node: Node, depth: number): number {
    if (node.place < head.index) return 0;
    if (node.kind === Kind.Load) return node.access.size === 1 ? 0x100 : Infinity;
    if (node.kind === Kind.Phi) return node.place === head.index ? 2 * step(node) : Infinity;
    if (node.kind !== Kind.Pure || depth === MAX_DEPTH) return Infinity;
    const constant = node.b !== undefined && isSmallConstant(node.b) ? node.b.number : undefined;
    switch (node.operation.stem) {
      case "add":
      case "sub":
        return drift(node.a!, depth + 1) + drift(node.b!, depth + 1);
      case "shl":
        return constant === undefined ? Infinity : drift(node.a!, depth + 1) * 2 ** constant;
      case "and":
        return constant === undefined ? Infinity : constant >>> 0;
      case "shr_u":
        return constant === undefined || node.type !== "i32" ? Infinity : 2 ** (32 - constant);
      default:
        return Infinity;
    }
  }
  return drift(address, 0) <= MAX_DRIFT;
}

/** The largest constant that a loop adds to one of its variables in a turn. */
function step(phi: Node): number {
  let largest = 0;
  for (const next of phi.inputs.slice(1)) {
    if (next === phi) continue;
    if (!isDisplaced(next) || next.a !== phi) return Infinity;
    largest = Math.max(largest, Math.abs(next.b!.number));
  }
  return largest;
}
