import type { CharFrontEnd } from "@backplane/emulator/plugin";

const READ_SIZE = 64 * 1024;
const RETRY_MS = 10;

/** A file, a pipe or a terminal. */
interface Source {
  read(into: Uint8Array): Promise<number | null>;
}

/** Feeds a front end at its own pace: the next read waits until the last has been delivered. */
export class PacedInput {
  readonly #source: Source;
  readonly #buffer = new Uint8Array(READ_SIZE);
  #frontEnd: CharFrontEnd | undefined;
  #start = 0;
  #end = 0;
  #delivering = false;

  constructor(source: Source) {
    this.#source = source;
  }

  start(frontEnd: CharFrontEnd): void {
    this.#frontEnd = frontEnd;
    this.#read();
  }

  stop(): void {
    this.#frontEnd = undefined;
  }

  deliver(): void {
    if (this.#delivering || this.#start === this.#end) return;
    this.#delivering = true;
    while (this.#frontEnd && this.#start < this.#end) {
      const count = Math.min(this.#frontEnd.capacity(), this.#end - this.#start);
      if (count <= 0) break;
      this.#frontEnd.receive(this.#buffer.subarray(this.#start, this.#start += count));
    }
    this.#delivering = false;
    if (this.#start === this.#end) this.#read();
  }

  async #read(): Promise<void> {
    let count: number | null = null;
    try {
      count = await this.#source.read(this.#buffer);
    } catch (error) {
      // Another process may have made the source non-blocking. Any other failure, such as a
      // terminal that hung up, ends the input.
      if (error instanceof Deno.errors.WouldBlock) {
        if (this.#frontEnd) setTimeout(() => this.#read(), RETRY_MS);
        return;
      }
    }
    if (!count) return this.#frontEnd?.ended?.();
    [this.#start, this.#end] = [0, count];
    this.deliver();
  }
}
