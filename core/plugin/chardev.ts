import type { NoOptions, PluginBase } from "./base.ts";

/** The guest's end of a character stream: a UART, or the monitor. */
export interface CharFrontEnd {
  /** How many bytes `receive` can take now. */
  capacity(): number;
  /** Delivers at most `capacity()` bytes, which are only valid during the call. */
  receive(bytes: Uint8Array): void;
  /** The back end, which took less than it was offered, can take more. */
  writable?(): void;
  /** The peer sent a break. */
  receiveBreak?(): void;
  /** All input has been delivered, and no more will come. */
  ended?(): void;
}

/** What a front end holds of its back end. Neither call blocks. */
export interface CharPort {
  /** Takes a copy of as many bytes as it can and says how many: 0 means "would block". */
  write(bytes: Uint8Array): number | "closed";
  /** The front end's capacity has grown. Input may be delivered within this call. */
  readable(): void;
}

/** The host's end of a character stream. */
export interface CharBackEnd extends CharPort {
  /** Connects the one front end. Input waits until then. */
  attach(frontEnd: CharFrontEnd): void;
  /** Flushes what was written, and releases the host's resources. */
  close(): void | Promise<void>;
}

/** What a character back end is created with. */
export interface CharDeviceContext<Options> {
  /** Its options, checked and with defaults filled in. */
  readonly options: Options;
}

/** A kind of character back end, such as `stdio` or `file`. */
export interface CharDevicePlugin<Options = NoOptions> extends PluginBase<"chardev", Options> {
  /** Opens one. */
  create(ctx: CharDeviceContext<Options>): CharBackEnd | Promise<CharBackEnd>;
}
