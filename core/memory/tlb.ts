import type { Tlb, Translation, VirtualAddress } from "../plugin/cpu.ts";
import type { Architecture } from "../plugin/processor.ts";
import { type Heap, PAGE_BITS, PAGE_MASK, PAGE_SIZE } from "./heap.ts";

/** Each privilege level has a table for each of these. In all of them, a zero entry is a miss. */
export enum Table {
  /** An entry, added to the low half of an address, gives its host address less `DATA_BIAS`. */
  Read,
  /** As `Read`. A page that can be written through it can be read too. */
  Write,
  /** An entry is the host address of the page. */
  Execute,
}

/** Keeps a data entry from ever being zero. The access's own offset makes up for it, for free. */
export const DATA_BIAS = 1;

/**
 * A 32-bit CPU has flat tables, with a word for every page. A data table is followed by three
 * more of zeros, where misaligned addresses land, so that one test catches both kinds of miss. An
 * execute table has zeros on both sides, for indices that wrap around.
 */
const FLAT_TABLE_SIZE = 4 << 32 - PAGE_BITS;
const FLAT_STRIDE = 4 * FLAT_TABLE_SIZE;

/** A 64-bit CPU has direct-mapped tables, of an 8-byte page address and the entry. */
export const HASHED_ENTRIES = 1 << 13;
export const HASHED_ENTRY_SIZE = 16;
export const HASHED_VALUE_OFFSET = 8;

/** A level is flushed once this many pages have been filled in, to bound the lists of them. */
const MAX_FILLS = 1 << 18;

/** What has been filled in at one level, so that a flush costs only as much as the fills did. */
class Level {
  /** The offsets in the tables that were filled, by the translations' tags. */
  readonly filled = new Map<number, number[]>();
  /** For each page size above 4 KiB, the numbers of the pages of that size that have entries. */
  readonly largePages = new Map<number, Set<number>>();
  fills = 0;
}

/** A CPU's software TLB, in the heap, where translated code looks addresses up by itself. */
export class SoftTlb implements Tlb {
  readonly isFlat: boolean;
  /** Called when code that is running may have lost its mapping. */
  onCodeUnmapped: () => void = () => {};
  flushes = 0;
  readonly #heap: Heap;
  readonly #base: number;
  readonly #stride: number;
  readonly #levels: Level[];

  constructor(heap: Heap, { addressBits, privilegeLevels }: Architecture) {
    this.isFlat = addressBits === 32;
    this.#heap = heap;
    this.#stride = this.isFlat ? FLAT_STRIDE : HASHED_ENTRIES * HASHED_ENTRY_SIZE;
    this.#base = heap.allocate(3 * privilegeLevels * this.#stride);
    this.#levels = Array.from({ length: privilegeLevels }, () => new Level());
  }

  /** The host address of a table. */
  table(level: number, table: Table): number {
    const padding = this.isFlat && table === Table.Execute ? FLAT_TABLE_SIZE : 0;
    return this.#base + (3 * level + table) * this.#stride + padding;
  }

  /** Enters a page of RAM or ROM in the tables that `translation` and the flags allow. */
  fill(
    { low, high }: VirtualAddress,
    translation: Translation,
    page: { host: number; level: number; mayWrite: boolean; isFetch: boolean },
  ): void {
    const { host, level } = page;
    if (++this.#levels[level].fills > MAX_FILLS) this.flush({ level });
    const offset = this.#offsetOf(low);
    const { readable, writable, pageSize, tags = 0 } = translation;
    const entry = host - (low & ~PAGE_MASK) - DATA_BIAS;
    if (page.isFetch) {
      this.#set(this.table(level, Table.Execute) + offset, host, low, high);
    }
    if (readable) this.#set(this.table(level, Table.Read) + offset, entry, low, high);
    if (readable && writable && page.mayWrite) {
      this.#set(this.table(level, Table.Write) + offset, entry, low, high);
    }

    const { filled, largePages } = this.#levels[level];
    if (!filled.get(tags)?.push(offset)) filled.set(tags, [offset]);
    if (pageSize > PAGE_SIZE) {
      const number = Math.floor(low / pageSize);
      if (!largePages.get(pageSize)?.add(number)) largePages.set(pageSize, new Set([number]));
    }
  }

  flush(only?: { level?: number; tags?: number }): void {
    const wanted = only?.tags;
    for (let level = 0; level < this.#levels.length; level++) {
      if (level !== (only?.level ?? level)) continue;
      const record = this.#levels[level];
      for (const [tags, offsets] of record.filled) {
        if (offsets.length === 0 || wanted !== undefined && (tags & wanted) === 0) continue;
        this.#clear(level, offsets);
        record.fills -= offsets.length;
        offsets.length = 0;
        this.flushes++;
      }
      if (wanted === undefined) record.largePages.clear();
    }
  }

  flushPage({ low }: VirtualAddress): void {
    for (let level = 0; level < this.#levels.length; level++) {
      this.#clear(level, [this.#offsetOf(low)]);
      for (const [size, numbers] of this.#levels[level].largePages) {
        if (numbers.has(Math.floor((low >>> 0) / size))) this.flush({ level });
      }
    }
  }

  /** Drops the write entries that lead to any of some host pages. */
  revokeWrites(pages: ReadonlySet<number>): void {
    const { words } = this.#heap;
    const [onlyPage] = pages.size === 1 ? pages : [];
    this.#levels.forEach(({ filled }, level) => {
      const table = this.table(level, Table.Write);
      for (const offsets of filled.values()) {
        for (let i = 0; i < offsets.length; i++) {
          const at = table + offsets[i] >>> 2;
          const value = this.isFlat ? at : at + HASHED_VALUE_OFFSET / 4;
          const low = this.isFlat ? offsets[i] << PAGE_BITS - 2 : words[at];
          const page = low + words[value] + DATA_BIAS >>> PAGE_BITS;
          if (onlyPage === undefined ? pages.has(page) : page === onlyPage) words[value] = 0;
        }
      }
    });
  }

  #offsetOf(low: number): number {
    const page = low >>> PAGE_BITS;
    return this.isFlat ? 4 * page : page % HASHED_ENTRIES * HASHED_ENTRY_SIZE;
  }

  #set(at: number, entry: number, low: number, high: number): void {
    const { words } = this.#heap;
    if (this.isFlat) {
      words[at >>> 2] = entry;
    } else {
      words[at >>> 2] = low & ~PAGE_MASK;
      words[at + 4 >>> 2] = high;
      words[at + HASHED_VALUE_OFFSET >>> 2] = entry;
    }
  }

  #clear(level: number, offsets: readonly number[]): void {
    const { words } = this.#heap;
    const skip = this.isFlat ? 0 : HASHED_VALUE_OFFSET;
    const read = this.table(level, Table.Read) + skip;
    const write = this.table(level, Table.Write) + skip;
    const execute = this.table(level, Table.Execute) + skip;
    // In a hashed table, another page may have displaced the one that is running.
    let hadCode = this.isFlat ? 0 : 1;
    for (let i = 0; i < offsets.length; i++) {
      hadCode |= words[execute + offsets[i] >>> 2];
      words[read + offsets[i] >>> 2] = 0;
      words[write + offsets[i] >>> 2] = 0;
      words[execute + offsets[i] >>> 2] = 0;
    }
    if (hadCode !== 0) this.onCodeUnmapped();
  }
}
