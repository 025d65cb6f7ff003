import { baseOf, type Block, Ending, Kind, type Node, pageOffsetOf } from "../ir/graph.ts";
import type { StateSlot } from "../state.ts";
import { BRANCH_TESTS } from "./bytecode.ts";

/** `place` of a value that needs a temporary. Any other is the host address of a slot. */
export const IN_TEMPORARY = -1;

/** Whether a branch makes its comparison by itself. */
export function isFusedTest(condition: Node): boolean {
  return condition.kind === Kind.Pure && BRANCH_TESTS.includes(condition.operation);
}

/** The offset from the page of a jump or a call to a constant address. */
export function targetOffset({ ending, operand }: Block): number | undefined {
  return ending === Ending.Jump || ending === Ending.Call ? pageOffsetOf(operand!) : undefined;
}

/**
 * Decides, in one backward pass, which nodes of a unit need code and which values can live in a
 * slot instead of a temporary. Time counts up as the pass goes back, and a node's `uses` becomes
 * the time of its last use: 0 if it needs no code.
 */
export class Placement {
  #time = 0;
  /** When the nearest point ahead is at which every slot must hold its value, or may change. */
  #observed = 0;
  #clobbered = 0;
  /** For each slot, when it is next read or written, next written, and next written whole. */
  readonly #touched: Int32Array;
  readonly #written: Int32Array;
  readonly #replaced: Int32Array;
  /** For each slot, when it is written after the write that `#written` tells of. */
  readonly #rewritten: Int32Array;

  constructor(slotCount: number) {
    this.#touched = new Int32Array(slotCount);
    this.#written = new Int32Array(slotCount);
    this.#replaced = new Int32Array(slotCount);
    this.#rewritten = new Int32Array(slotCount);
  }

  run(blocks: readonly Block[]): void {
    // What earlier units left behind reads as a write after this unit's end, which does no harm.
    if (this.#time > 1 << 29) {
      this.#time = this.#clobbered = 0;
      for (const times of [this.#touched, this.#written, this.#replaced]) times.fill(0);
    }
    for (let b = blocks.length - 1; b >= 0; b--) {
      const { nodes, operand, ending } = blocks[b];
      this.#observed = ++this.#time;
      if (ending === Ending.Branch && isFusedTest(operand!)) {
        this.#use(operand!.a);
        this.#use(operand!.b);
      } else if (targetOffset(blocks[b]) === undefined) {
        this.#use(operand);
      }
      for (let n = nodes.length - 1; n >= 0; n--) this.#visit(nodes[n]);
    }
  }

  #visit(node: Node): void {
    const time = ++this.#time;
    switch (node.kind) {
      case Kind.Pure:
        if (node.uses === 0) return;
        this.#placeResult(node);
        this.#use(node.a);
        this.#use(node.b);
        this.#use(node.c);
        return;
      case Kind.Get:
        if (node.uses === 0) return;
        if (node.uses >= Math.max(this.#written[node.slot.id], this.#clobbered)) {
          node.place = node.slot.host;
        }
        this.#touch(node.slot, false);
        return;
      case Kind.Put: {
        const { id } = node.slot;
        if (this.#replaced[id] > this.#observed && this.#replaced[id] === this.#touched[id]) return;
        node.uses = time;
        this.#use(node.a);
        if (node.a!.kind > Kind.Parameter) node.a!.link = node;
        this.#rewritten[id] = this.#written[id];
        this.#touch(node.slot, true);
        this.#replaced[id] = time;
        return;
      }
      case Kind.Load:
      case Kind.Store:
        this.#placeResult(node);
        this.#use(baseOf(node));
        this.#use(node.b);
        break;
      case Kind.Helper:
        this.#use(node.a);
        this.#use(node.b);
        this.#use(node.c);
        this.#clobbered = time;
        break;
    }
    node.uses ||= time;
    this.#observed = time;
  }

  /** Computes a value straight into the slot that it is put in, if nothing between would notice. */
  #placeResult(node: Node): void {
    const put = node.link;
    if (put === undefined || put.uses < this.#observed) return;
    const { id, host } = put.slot;
    if (this.#touched[id] !== put.uses) return;
    if (node.uses < Math.max(this.#rewritten[id], this.#clobbered)) return;
    node.place = host;
    this.#touch(put.slot, true);
    this.#replaced[id] = this.#time;
  }

  #touch(slot: StateSlot, isWrite: boolean): void {
    this.#touched[slot.id] = this.#time;
    if (isWrite) this.#written[slot.id] = this.#time;
    for (let i = 0; i < slot.overlaps.length; i++) {
      const { id } = slot.overlaps[i];
      this.#touched[id] = this.#time;
      if (isWrite) this.#written[id] = this.#time;
    }
  }

  #use(node: Node | undefined): void {
    if (node !== undefined && node.uses === 0 && node.kind > Kind.Parameter) node.uses = this.#time;
  }
}
