import type { Translation, VirtualAddress } from "../plugin/cpu.ts";
import { PAGE_BITS, PAGE_MASK, PAGE_SIZE } from "./heap.ts";
import type { SoftTlb } from "./tlb.ts";

const ENTRIES = 64;

/** A data access, as far as the slow path cares. */
export interface AccessRules {
  readonly size: number;
  readonly level: number;
  readonly alignment: number;
}

class Entry {
  page = -1;
  high = 0;
  level = 0;
  version = 0;
  physicalPage = 0;
  readable = false;
  writable = false;
}

/** Recent translations that the TLB's tables cannot hold, so that polling a device walks no table. */
export class PageCache {
  readonly #tlb: SoftTlb;
  readonly #entries = Array.from({ length: ENTRIES }, () => new Entry());

  constructor(tlb: SoftTlb) {
    this.#tlb = tlb;
  }

  /** The physical address of an aligned access, or -1 if it has to be translated. */
  find({ low, high }: VirtualAddress, rules: AccessRules, isWrite: boolean): number {
    const entry = this.#entries[(low >>> PAGE_BITS) % ENTRIES];
    const hits = entry.page === low >>> PAGE_BITS && entry.high === high &&
      entry.level === rules.level &&
      entry.version === this.#tlb.version && (isWrite ? entry.writable : entry.readable) &&
      (low & (rules.size - 1 | rules.alignment - 1)) === 0;
    return hits ? entry.physicalPage * PAGE_SIZE + (low & PAGE_MASK) : -1;
  }

  add({ low, high }: VirtualAddress, translation: Translation, level: number): void {
    if (translation.pageSize < PAGE_SIZE) return;
    const entry = this.#entries[(low >>> PAGE_BITS) % ENTRIES];
    entry.page = low >>> PAGE_BITS;
    entry.high = high;
    entry.level = level;
    entry.version = this.#tlb.version;
    entry.physicalPage = Math.floor(translation.physical / PAGE_SIZE);
    entry.readable = translation.readable;
    entry.writable = translation.writable;
  }
}
