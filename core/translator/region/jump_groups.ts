import type { Heap } from "../../memory/heap.ts";
import type { CodeCache, Unit } from "../code_cache.ts";
import { ExitField } from "../cold/bytecode.ts";
import { UnitField } from "../records.ts";

/**
 * Indirect jumps that share targets, as those of a `switch` or a threaded interpreter do. Its
 * offsets are virtual, and count from the page of the jump that it is named after.
 */
export interface JumpGroup {
  readonly id: number;
  /** The offset of each jump's page, by the host address of its cold code. */
  readonly jumps: Map<number, number>;
  readonly targets: Map<Unit, number>;
}

/** Learns the groups. A jump and a target carry their group's `id`, so news is reported once. */
export class JumpGroups {
  readonly #heap: Heap;
  readonly #cache: CodeCache;
  readonly #groups = new Map<number, JumpGroup>();

  constructor(heap: Heap, cache: CodeCache) {
    this.#heap = heap;
    this.#cache = cache;
  }

  groupOf(jump: number): JumpGroup | undefined {
    return this.#groups.get(this.#heap.words[jump + ExitField.Extra >>> 2] >>> 0);
  }

  /** Notes that a jump reached a unit that lies `distance` bytes from the jump's page. */
  learn(jump: number, target: Unit, distance: number): void {
    const group = this.groupOf(jump) ??
      { id: jump, jumps: new Map([[jump, 0]]), targets: new Map() };
    this.#groups.set(group.id, group);
    const offset = group.jumps.get(jump)! + distance;
    const other = this.#groups.get(this.#cache.read(target, UnitField.JumpGroup) >>> 0);
    if (other === undefined) return this.#addTarget(group, target, offset);
    const shift = offset - other.targets.get(target)!;
    const size = ({ jumps, targets }: JumpGroup): number => jumps.size + targets.size;
    if (size(other) < size(group)) this.#absorb(group, other, shift);
    else this.#absorb(other, group, -shift);
  }

  clear(): void {
    this.#groups.clear();
  }

  #absorb(group: JumpGroup, other: JumpGroup, shift: number): void {
    for (const [unit, offset] of other.targets) this.#addTarget(group, unit, offset + shift);
    for (const [jump, offset] of other.jumps) {
      group.jumps.set(jump, offset + shift);
      this.#heap.words[jump + ExitField.Extra >>> 2] = group.id;
    }
    this.#groups.delete(other.id);
  }

  #addTarget(group: JumpGroup, unit: Unit, offset: number): void {
    group.targets.set(unit, offset);
    this.#cache.write(unit, UnitField.JumpGroup, group.id);
  }
}
