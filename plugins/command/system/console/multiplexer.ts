import type { CharBackEnd, CharPort } from "@backplane/emulator/plugin";
import { Channel } from "./channel.ts";
import { SharedOutput } from "./shared_output.ts";

interface MultiplexerOptions {
  /** The character that comes before a command key. */
  readonly escape: number;
  /** Ends the machine, once `pending` is done. */
  quit(pending: Promise<unknown>): void;
}

/** Puts a monitor on a back end. It has `finished` when it has answered all of its input. */
type OpenMonitor = (backEnd: CharBackEnd) => Promise<{ readonly finished: Promise<void> }>;

/**
 * Shares one back end between a serial port and a monitor. Input is read ahead of both, so that the
 * escape keys work on a guest that has stopped listening.
 */
export class Multiplexer {
  /** The serial port's end. */
  readonly guest: Channel;
  readonly #monitor: Channel;
  readonly #backEnd: CharBackEnd;
  readonly #output: SharedOutput;
  readonly #options: MultiplexerOptions;
  #openMonitor: OpenMonitor | undefined;
  #openedMonitor: ReturnType<OpenMonitor> | undefined;
  #focus: Channel;
  #escaped = false;
  #quitting = false;

  readonly #keys: Readonly<Record<string, { description: string; run(): void }>> = {
    x: { description: "exit", run: () => this.#quit() },
    c: { description: "switch between the guest and the monitor", run: () => this.#switchFocus() },
    b: {
      description: "send a break (SysRq, to Linux)",
      run: () => this.guest.afterInput((frontEnd) => frontEnd.receiveBreak?.()),
    },
    t: { description: "turn timestamps on or off", run: () => this.#output.toggleTimestamps() },
    s: {
      description: "commit disks (not supported)",
      run: () => this.#output.notify(["Committing disks is not supported."]),
    },
    h: { description: "list these keys", run: () => this.#listKeys() },
  };

  constructor(backEnd: CharBackEnd, options: MultiplexerOptions) {
    this.#backEnd = backEnd;
    this.#options = options;
    this.#output = new SharedOutput(backEnd);
    const shared: CharPort = {
      write: (bytes) => this.#output.write(bytes),
      readable: () => backEnd.readable(),
    };
    this.#focus = this.guest = new Channel(shared);
    this.#monitor = new Channel(shared);
  }

  /** Starts to read. The monitor is opened when the user first switches to it. */
  start(openMonitor: OpenMonitor): void {
    this.#openMonitor = openMonitor;
    this.#backEnd.attach({
      capacity: () => this.#quitting ? 0 : this.#focus.room,
      receive: (bytes) => this.#receive(bytes),
      receiveBreak: () => this.#focus.afterInput((frontEnd) => frontEnd.receiveBreak?.()),
      writable: () => {
        this.#output.flush();
        // The monitor goes first, or a guest that floods the line would starve it.
        this.#monitor.announceWritable();
        this.guest.announceWritable();
      },
      ended: () => this.#end(),
    });
  }

  #receive(bytes: Uint8Array): void {
    const { escape } = this.#options;
    for (const byte of bytes) {
      if (this.#quitting) break;
      const escaped = this.#escaped;
      this.#escaped = !escaped && byte === escape;
      if (escaped && byte !== escape) this.#press(String.fromCharCode(byte));
      else if (!this.#escaped) this.#focus.enqueue(byte);
    }
    this.guest.deliver();
    this.#monitor.deliver();
  }

  #press(key: string): void {
    this.#keys[key === "?" ? "h" : key]?.run();
  }

  #switchFocus(): void {
    this.#focus = this.#focus === this.guest ? this.#monitor : this.guest;
    if (this.#focus === this.guest) {
      this.#monitor.afterInput(() => this.#output.notify());
    } else if (this.#openedMonitor) {
      this.#monitor.afterInput((frontEnd) => {
        this.#output.notify();
        frontEnd.receiveBreak?.();
      });
    } else {
      this.#output.notify();
      this.#openedMonitor = this.#openMonitor?.(this.#monitor);
    }
  }

  /** Commands that came before the key are still answered. */
  #quit(): void {
    this.#quitting = true;
    this.#options.quit(this.#openedMonitor ? this.#monitor.caughtUp() : Promise.resolve());
  }

  /** A guest may power off when its input ends, so it is the last to be told. */
  async #end(): Promise<void> {
    if (this.#quitting) return;
    this.#monitor.afterInput((frontEnd) => frontEnd.ended?.());
    await (await this.#openedMonitor)?.finished;
    this.guest.afterInput((frontEnd) => frontEnd.ended?.());
  }

  #listKeys(): void {
    const escape = keyName(this.#options.escape);
    const line = (key: string, text: string) => `${escape} ${key.padEnd(escape.length)}  ${text}`;
    this.#output.notify([
      ...Object.entries(this.#keys).map(([key, { description }]) => line(key, description)),
      line(escape, `send ${escape} itself`),
    ]);
  }
}

function keyName(code: number): string {
  if (code < 0x20) return `Ctrl-${String.fromCharCode(code + 0x40).toLowerCase()}`;
  return code > 0x20 && code < 0x7f ? String.fromCharCode(code) : `0x${code.toString(16)}`;
}
