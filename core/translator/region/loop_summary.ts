import { Kind } from "../ir/graph.ts";
import type { StateLayout, StateSlot } from "../state.ts";
import { Role, type Vertex } from "./plan.ts";

/** A slot is carried round a loop in a local only if this share of its turns read it. */
const MIN_READ_SHARE = 0.4;

export interface LoopSummary {
  /** How often each slot is read. */
  readonly reads: ReadonlyMap<StateSlot, number>;
  readonly writes: ReadonlySet<StateSlot>;
  /** The slots that are read often enough to be worth a register. */
  readonly carried: readonly StateSlot[];
  /** How often it calls out, which loses what is known of the slots. */
  readonly callWeight: number;
}

export function summariseLoop(
  head: Vertex,
  { budget, selector, jumpTarget }: StateLayout,
): LoopSummary {
  const reads = new Map([[budget, Infinity]]);
  const writes = new Set([budget, selector, jumpTarget]);
  if (head.role === Role.Fork && head.edges.length > 1) reads.set(selector, Infinity);
  let callWeight = 0;
  for (const { role, callsOut, block, weight } of head.loop!) {
    if (role === Role.Table) reads.set(jumpTarget, Infinity);
    if (callsOut) callWeight += weight;
    if (block === undefined) continue;
    for (const node of block.nodes) {
      if (node.kind === Kind.Get) reads.set(node.slot, (reads.get(node.slot) ?? 0) + weight);
      else if (node.kind === Kind.Helper) callWeight += weight;
      else if (node.kind === Kind.Put) {
        writes.add(node.slot);
        for (const slot of node.slot.overlaps) writes.add(slot);
      }
    }
  }
  const carried = [...reads.keys()].filter((slot) =>
    reads.get(slot)! >= head.weight * MIN_READ_SHARE
  );
  return { reads, writes, carried, callWeight };
}
