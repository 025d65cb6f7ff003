import { formatSize } from "../plugin/text.ts";
import { UserError } from "../plugin/user_error.ts";

/** The unit in which memory is translated, watched and keyed, whatever the guest's page size. */
export const PAGE_BITS = 12;
export const PAGE_SIZE = 1 << PAGE_BITS;
export const PAGE_MASK = PAGE_SIZE - 1;

export const WASM_PAGE_SIZE = 0x10000;
export const MAX_WASM_PAGES = 0x10000;

/**
 * The one WebAssembly memory of a machine: guest RAM, CPU state, TLBs and cold code. An offset into
 * it is a "host address". Pages that are never touched cost nothing, so tables may be sparse.
 */
export class Heap {
  /** Shared, because growing a shared memory leaves earlier views valid. */
  readonly memory: WebAssembly.Memory = new WebAssembly.Memory({
    initial: 1,
    maximum: MAX_WASM_PAGES,
    shared: true,
  });
  bytes: Uint8Array = new Uint8Array(this.memory.buffer);
  words: Int32Array = new Int32Array(this.memory.buffer);
  view: DataView = new DataView(this.memory.buffer);
  #top = 0;

  /** Returns the host address of `size` zeroed bytes, aligned to a page. */
  allocate(size: number): number {
    const address = this.#top;
    const top = address + Math.ceil(size / PAGE_SIZE) * PAGE_SIZE;
    if (top > this.bytes.length) this.#grow(top, size);
    this.#top = top;
    return address;
  }

  #grow(top: number, size: number): void {
    try {
      this.memory.grow(Math.ceil((top - this.bytes.length) / WASM_PAGE_SIZE));
    } catch {
      throw new UserError(
        `cannot allocate ${formatSize(size)}: a machine's RAM and tables must fit in 4 GiB`,
      );
    }
    this.bytes = new Uint8Array(this.memory.buffer);
    this.words = new Int32Array(this.memory.buffer);
    this.view = new DataView(this.memory.buffer);
  }
}
