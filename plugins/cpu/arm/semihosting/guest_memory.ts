import type { Bus } from "@backplane/emulator/plugin";
import { CallError } from "./errors.ts";

/** The smallest page, and so the most that one translation is good for. */
const PIECE = 0x400;

/** The longest file name or command, in bytes. */
const MAX_NAME = 1 << 16;

const NAME_DECODER = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** Virtual memory as a debugger sees it, with no permission checks. A bad address is EFAULT. */
export class GuestMemory {
  readonly #bus: Bus;
  readonly #locate: (address: number) => number | undefined;

  constructor(bus: Bus, locate: (address: number) => number | undefined) {
    this.#bus = bus;
    this.#locate = locate;
  }

  read(address: number, length: number): Uint8Array {
    const bytes = new Uint8Array(length);
    this.#transfer(address, bytes, (at, piece) => this.#bus.readBytes(at, piece));
    return bytes;
  }

  write(address: number, bytes: Uint8Array): void {
    this.#transfer(address, bytes, (at, piece) => this.#bus.writeBytes(at, piece));
  }

  /** Reads unsigned words. */
  readWords(address: number, count: number): number[] {
    const view = new DataView(this.read(address, 4 * count).buffer);
    return Array.from({ length: count }, (_, index) => view.getUint32(4 * index, true));
  }

  writeWords(address: number, words: readonly number[]): void {
    const view = new DataView(new ArrayBuffer(4 * words.length));
    words.forEach((word, index) => view.setUint32(4 * index, word, true));
    this.write(address, new Uint8Array(view.buffer));
  }

  /** Reads a file name or a command. */
  readName(address: number, length: number): string {
    if (length > MAX_NAME) throw new CallError("ENAMETOOLONG");
    const bytes = this.read(address, length);
    const end = bytes.indexOf(0);
    try {
      return NAME_DECODER.decode(end < 0 ? bytes : bytes.subarray(0, end));
    } catch {
      throw new CallError("EINVAL");
    }
  }

  /** The length of a string that ends in a zero byte. */
  measure(address: number, limit: number): number {
    for (let length = 0; length < limit;) {
      const piece = this.read(address + length, PIECE - (address + length) % PIECE);
      const end = piece.indexOf(0);
      if (end >= 0) return length + end;
      length += piece.length;
    }
    throw new CallError("E2BIG");
  }

  #transfer(
    address: number,
    bytes: Uint8Array,
    move: (physical: number, piece: Uint8Array) => boolean,
  ): void {
    for (let done = 0; done < bytes.length;) {
      const at = address + done >>> 0;
      const piece = bytes.subarray(done, done + PIECE - at % PIECE);
      const physical = this.#locate(at);
      if (physical === undefined || !move(physical, piece)) throw new CallError("EFAULT");
      done += piece.length;
    }
  }
}
