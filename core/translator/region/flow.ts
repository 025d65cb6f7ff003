import { type KnownSlots, knownValue, noSlots, setKnown } from "../ir/emitter.ts";
import { ADD } from "../ir/families.ts";
import { Block, Ending, Kind, Node, same } from "../ir/graph.ts";
import type { StateLayout, StateSlot } from "../state.ts";
import { instructionsOf } from "./budget_checks.ts";
import { summariseLoop } from "./loop_summary.ts";
import type { Vertex } from "./plan.ts";
import type { RegionEmitter } from "./region_emitter.ts";

/** A path whose share of a join's runs is below this loads what the other paths have at hand. */
const MINOR_SHARE = 0.25;
/** A loop keeps registers in locals if fewer than this share of its turns make a call. */
const MAX_CALL_SHARE = 0.3;

/** How many instructions past a join to look for the registers that are needed there. */
const LOOK_AHEAD = 16;

/** The open end of a path that waits for the vertex that it leads to. */
interface Arrival {
  readonly block: Block;
  readonly slots: KnownSlots;
  readonly pending: number;
  readonly weight: number;
}

/**
 * Carries what is known along a region's paths, and joins it where they meet. This is where guest
 * registers become SSA values, and so locals.
 */
export class Flow {
  readonly blocks: Block[] = [];
  /**
   * The instructions that have run, up to the start of the current unit, and are still to be taken
   * from the budget. The hottest path into a join sets it, so only the others need code.
   */
  pending = 0;
  readonly #emit: RegionEmitter;
  readonly #state: StateLayout;
  readonly #forwards: boolean;
  readonly #arrivals = new Map<Vertex, Arrival[]>();
  /** The loops that have been entered, with the index of the last vertex of each. */
  readonly #enclosing: { last: number; carried: readonly StateSlot[] }[] = [];
  readonly #loops = new Map<Vertex, { head: Block; pending: number }>();

  constructor(emit: RegionEmitter, options: { state: StateLayout; forwards: boolean }) {
    this.#emit = emit;
    this.#state = options.state;
    this.#forwards = options.forwards;
    this.open(emit.block, 1);
  }

  /** Makes a block the next in the list, and the one being built. */
  open(block: Block, weight: number): void {
    block.index = this.blocks.push(block) - 1;
    block.weight = weight;
    this.#emit.block = block;
  }

  /** Brings the budget up to date, but for `remaining` instructions. */
  settleBudget(remaining = 0): void {
    const emit = this.#emit;
    const { budget } = this.#state;
    if (this.pending !== remaining) {
      emit.writeSlot(budget, emit.binary(ADD, emit.readSlot(budget), remaining - this.pending));
    }
    this.pending = remaining;
  }

  /** Ends the current path at a vertex. */
  arrive(vertex: Vertex, weight: number): void {
    const { block, slots } = this.#emit;
    const loop = this.#loops.get(vertex);
    if (loop === undefined) {
      const arrival = { block, slots, pending: this.pending, weight };
      if (!this.#arrivals.get(vertex)?.push(arrival)) this.#arrivals.set(vertex, [arrival]);
      return;
    }
    this.settleBudget(loop.pending);
    for (const phi of loop.head.phis) {
      phi.inputs.push(this.#emit.readSlot(this.#state.slots[phi.number]));
    }
    block.end(Ending.Goto, undefined, [loop.head]);
  }

  /** Starts building a vertex, and returns whether any path has arrived at it. */
  enter(vertex: Vertex): boolean {
    const arrivals = this.#arrivals.get(vertex);
    if (arrivals === undefined) return false;
    if (vertex.loop) this.#enterLoop(vertex, arrivals[0]);
    else if (arrivals.length > 1) this.#join(vertex, arrivals);
    else this.#continue(vertex, arrivals[0]);
    if (!this.#forwards) this.#emit.forgetSlots();
    return true;
  }

  #resume({ block, slots, pending }: Arrival): void {
    this.#emit.block = block;
    this.#emit.slots = slots;
    this.pending = pending;
  }

  #continue(vertex: Vertex, arrival: Arrival): void {
    this.#resume(arrival);
    if (arrival.block === this.blocks.at(-1)) return;
    const block = new Block();
    arrival.block.end(Ending.Goto, undefined, [block]);
    this.open(block, Math.min(vertex.weight, arrival.weight));
  }

  #join(vertex: Vertex, arrivals: readonly Arrival[]): void {
    const block = new Block();
    const hottest = arrivals.reduce((best, arrival) =>
      arrival.weight > best.weight ? arrival : best
    );
    const total = arrivals.reduce((sum, { weight }) => sum + weight, 0);
    for (const arrival of arrivals) {
      this.#resume(arrival);
      this.settleBudget(hottest.pending);
    }
    const slots = hottest.slots.slice();
    let wanted: Set<StateSlot> | undefined;
    for (let id = 0; id < slots.length; id++) {
      if (slots[id] === undefined) continue;
      let lacking = 0;
      let isCommon = true;
      for (const arrival of arrivals) {
        const value = knownValue(arrival.slots, id);
        if (value === undefined) lacking += arrival.weight;
        // Equal expressions are not enough, since each was computed on its own path.
        if (value !== slots[id] && !(value?.kind === Kind.Constant && same(value, slots[id]))) {
          isCommon = false;
        }
      }
      if (isCommon) continue;
      const slot = this.#state.slots[id];
      const isWanted = (wanted ??= this.#wantedAt(vertex)).has(slot) &&
        lacking <= total * MINOR_SHARE;
      slots[id] = !isWanted && !slot.isScratch ? undefined : this.#phi(block, slot, arrivals);
    }
    for (const arrival of arrivals) arrival.block.end(Ending.Goto, undefined, [block]);
    this.#begin(block, vertex, slots);
  }

  #enterLoop(vertex: Vertex, arrival: Arrival): void {
    const head = new Block();
    const { carried, reads, writes, callWeight } = summariseLoop(vertex, this.#state);
    const carries = this.#forwards && callWeight < vertex.weight * MAX_CALL_SHARE;
    this.#resume(arrival);
    const slots = noSlots();
    for (const slot of this.#state.slots) {
      const isWanted = reads.has(slot) && (slot.isScratch || carries && carried.includes(slot));
      let value: Node | undefined;
      if (callWeight === 0 && !writes.has(slot)) {
        value = isWanted ? this.#emit.readSlot(slot) : knownValue(arrival.slots, slot.id);
      } else if (isWanted) {
        value = this.#phi(head, slot, [arrival]);
      }
      if (value !== undefined) setKnown(slots, slot.id, value);
    }
    arrival.block.end(Ending.Goto, undefined, [head]);
    this.#enclosing.push({ last: vertex.loop!.at(-1)!.index, carried: carries ? carried : [] });
    this.#loops.set(vertex, { head, pending: this.pending });
    this.#begin(head, vertex, slots);
  }

  /** The slots that are worth a register at a join: those that the likely path soon reads. */
  #wantedAt(join: Vertex): Set<StateSlot> {
    const loop = this.#enclosing.findLast(({ last }) => last >= join.index);
    const wanted = new Set([this.#state.budget, ...loop?.carried ?? []]);
    let vertex: Vertex | undefined = join;
    for (let ahead = 0; vertex && ahead < LOOK_AHEAD; vertex = likelySuccessor(vertex)) {
      ahead += Math.max(1, instructionsOf(vertex));
      for (const node of vertex.block?.nodes ?? []) {
        if (node.kind === Kind.Get) wanted.add(node.slot);
      }
      if (vertex.callsOut) break;
    }
    return wanted;
  }

  #begin(block: Block, vertex: Vertex, slots: KnownSlots): void {
    block.slots = slots.slice();
    this.#emit.slots = slots;
    this.open(block, vertex.weight);
  }

  #phi(block: Block, slot: StateSlot, arrivals: readonly Arrival[]): Node {
    const { pending } = this;
    const inputs = arrivals.map((arrival) => {
      this.#resume(arrival);
      return this.#emit.readSlot(slot);
    });
    this.pending = pending;
    const phi = new Node(Kind.Phi, slot.type, inputs);
    phi.number = slot.id;
    block.phis = [...block.phis, phi];
    return phi;
  }
}

function likelySuccessor({ edges }: Vertex): Vertex | undefined {
  return edges.reduce((best, edge) => edge.weight > best.weight ? edge : best, edges[0])?.to;
}
