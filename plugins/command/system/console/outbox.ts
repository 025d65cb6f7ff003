import type { CharPort } from "@backplane/emulator/plugin";

/** Output that cannot be refused, held until a port takes it. */
export class Outbox {
  readonly #port: Pick<CharPort, "write">;
  #waiting: Uint8Array = new Uint8Array(0);

  constructor(port: Pick<CharPort, "write">) {
    this.#port = port;
  }

  get length(): number {
    return this.#waiting.length;
  }

  /** Sends text. Its lines end in CR LF, as on a serial line and in QEMU. */
  print(text: string): void {
    this.send(new TextEncoder().encode(text.replaceAll("\n", "\r\n")));
  }

  send(bytes: Uint8Array): void {
    const joined = new Uint8Array(this.#waiting.length + bytes.length);
    joined.set(this.#waiting);
    joined.set(bytes, this.#waiting.length);
    this.#waiting = joined;
    this.flush();
  }

  flush(): void {
    if (this.#waiting.length === 0) return;
    const count = this.#port.write(this.#waiting);
    this.#waiting = this.#waiting.subarray(count === "closed" ? Infinity : count);
  }
}
