import type { Heap } from "../../memory/heap.ts";
import type { AccessPolicy, CodeCache, CodePage } from "../code_cache.ts";
import type { BranchSide } from "../cold/profile.ts";
import type { Exit, Node } from "../ir/graph.ts";
import { SiteField, type SiteKind } from "../records.ts";

/** The instruction that an access belongs to. */
export interface Origin {
  /** Its offset from the region's first page. */
  readonly offset: number;
  /** The instructions before it that have not been taken from the budget. */
  readonly count: number;
  /** The inlined calls that it is in. */
  readonly depth: number;
  readonly page: CodePage;
  readonly policy: AccessPolicy;
  /** Whether its address comes from a `stack` slot. */
  readonly isStack: boolean;
}

/** Where an instruction starts, as an exit has to know it. */
export type Restart = Pick<Origin, "offset" | "count" | "depth">;

/** What to do differently, next time, about an exit that is taken often. */
export type Lesson =
  | BranchSide
  | { readonly accesses: readonly Origin[]; readonly policy: AccessPolicy };

export interface SiteSpec {
  readonly kind: SiteKind;
  readonly offset: number;
  readonly count: number;
  readonly depth: number;
  readonly value?: Node;
  readonly jump?: number;
  readonly lesson?: Lesson;
}

/** Makes the records of a region's exits. */
export class Sites {
  /** The host address of the count of exits left before the region is looked at again. */
  readonly patience: number;
  readonly lessons = new Map<number, Lesson>();
  readonly #heap: Heap;
  readonly #cache: CodeCache;

  constructor(heap: Heap, cache: CodeCache) {
    this.#heap = heap;
    this.#cache = cache;
    this.patience = cache.allocate(4);
  }

  exit({ kind, offset, count, depth, value, jump = 0, lesson }: SiteSpec): Exit {
    const site = this.#cache.allocate(SiteField.Size);
    const { words } = this.#heap;
    words[site + SiteField.Offset >>> 2] = offset;
    words[site + SiteField.Count >>> 2] = count;
    words[site + SiteField.Depth >>> 2] = depth;
    words[site + SiteField.Link >>> 2] = this.#cache.noUnit;
    words[site + SiteField.Kind >>> 2] = kind;
    words[site + SiteField.Hits >>> 2] = 0;
    words[site + SiteField.Patience >>> 2] = this.patience;
    words[site + SiteField.Jump >>> 2] = jump;
    if (lesson) this.lessons.set(site, lesson);
    return { site, value, stores: [] };
  }

  /** How often a site has been taken since this was last asked. */
  takeHits(site: number): number {
    const hits = this.#heap.words[site + SiteField.Hits >>> 2];
    this.#heap.words[site + SiteField.Hits >>> 2] = 0;
    return hits;
  }

  setPatience(exits: number): void {
    this.#heap.words[this.patience >>> 2] = exits;
  }
}
