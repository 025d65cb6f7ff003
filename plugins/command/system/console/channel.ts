import type { CharBackEnd, CharFrontEnd, CharPort } from "@backplane/emulator/plugin";

const BLOCK_SIZE = 16 * 1024;
/** How far the multiplexer reads ahead of a front end, in search of escape keys: 16 MiB. */
const MAX_ENTRIES = 1024;

interface Block {
  readonly bytes: Uint8Array;
  start: number;
  end: number;
}

/** Something that happens in its turn among the bytes, such as a break. */
type Action = (frontEnd: CharFrontEnd) => void;

/** One front end's share of a multiplexer, with the input that is waiting for it. */
export class Channel implements CharBackEnd {
  readonly #shared: CharPort;
  readonly #queue: (Block | Action)[] = [];
  #frontEnd: CharFrontEnd | undefined;
  #delivering = false;

  constructor(shared: CharPort) {
    this.#shared = shared;
  }

  /** How many more bytes may be queued, even if each of them takes an entry. */
  get room(): number {
    return Math.max(0, MAX_ENTRIES - this.#queue.length);
  }

  enqueue(byte: number): void {
    let block = this.#queue.at(-1);
    if (typeof block !== "object" || block.end === BLOCK_SIZE) {
      this.#queue.push(block = { bytes: new Uint8Array(BLOCK_SIZE), start: 0, end: 0 });
    }
    block.bytes[block.end++] = byte;
  }

  /** Runs an action once the front end has taken all that is queued now, and is ready for more. */
  afterInput(action: Action): void {
    this.#queue.push(action);
    this.deliver();
  }

  /** Resolves when an action given to `afterInput` would run. */
  caughtUp(): Promise<unknown> {
    return new Promise((resolve) => this.afterInput(resolve));
  }

  deliver(): void {
    const frontEnd = this.#frontEnd;
    if (!frontEnd || this.#delivering) return;
    this.#delivering = true;
    for (let room; this.#queue.length > 0 && (room = frontEnd.capacity()) > 0;) {
      const next = this.#queue[0];
      if (typeof next === "function") {
        this.#queue.shift();
        next(frontEnd);
      } else {
        const bytes = next.bytes.subarray(next.start, Math.min(next.end, next.start + room));
        next.start += bytes.length;
        if (next.start === next.end) this.#queue.shift();
        frontEnd.receive(bytes);
      }
    }
    this.#delivering = false;
  }

  announceWritable(): void {
    this.#frontEnd?.writable?.();
  }

  attach(frontEnd: CharFrontEnd): void {
    this.#frontEnd = frontEnd;
    this.readable();
  }

  write(bytes: Uint8Array): number | "closed" {
    return this.#shared.write(bytes);
  }

  readable(): void {
    this.deliver();
    this.#shared.readable();
  }

  /** The shared back end is closed by whoever opened it. */
  close(): void {}
}
