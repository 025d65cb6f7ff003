import type { CharPort } from "@backplane/emulator/plugin";
import { Outbox } from "./outbox.ts";

const LINE_FEED = 0x0a;
/** Notices are dropped beyond this, for a peer that keeps asking for them and reads none. */
const MAX_WAITING = 64 * 1024;

/** The output side of a multiplexer: its front ends' bytes, its own notices, and timestamps. */
export class SharedOutput {
  readonly #port: CharPort;
  readonly #outbox: Outbox;
  #atLineStart = true;
  #timestampsSince: number | undefined;

  constructor(port: CharPort) {
    this.#port = port;
    this.#outbox = new Outbox(port);
  }

  write(bytes: Uint8Array): number | "closed" {
    if (this.#outbox.length > 0) return 0;
    if (this.#timestampsSince === undefined) return this.#pass(bytes);
    let taken = 0;
    while (taken < bytes.length && this.#outbox.length === 0) {
      const line = bytes.subarray(taken, bytes.indexOf(LINE_FEED, taken) + 1 || bytes.length);
      if (this.#atLineStart) this.#outbox.print(timestamp(Date.now() - this.#timestampsSince));
      this.#outbox.send(line);
      this.#atLineStart = line.at(-1) === LINE_FEED;
      taken += line.length;
    }
    return taken;
  }

  /** Ends the line in progress, if there is one, and prints whole lines. */
  notify(lines: readonly string[] = []): void {
    if (this.#outbox.length > MAX_WAITING) return;
    this.#outbox.print((this.#atLineStart ? "" : "\n") + lines.map((line) => `${line}\n`).join(""));
    this.#atLineStart = true;
  }

  toggleTimestamps(): void {
    this.#timestampsSince = this.#timestampsSince === undefined ? Date.now() : undefined;
  }

  flush(): void {
    this.#outbox.flush();
  }

  #pass(bytes: Uint8Array): number | "closed" {
    const count = this.#port.write(bytes);
    if (count !== "closed" && count > 0) this.#atLineStart = bytes[count - 1] === LINE_FEED;
    return count;
  }
}

/** Formats an interval as `[hh:mm:ss.mmm] `. */
function timestamp(milliseconds: number): string {
  const hours = String(Math.floor(milliseconds / 3_600_000)).padStart(2, "0");
  return `[${hours}${new Date(milliseconds).toISOString().slice(13, 23)}] `;
}
