import type { OptionValue, PluginBase } from "./base.ts";
import type { CharBackEnd } from "./chardev.ts";
import type { Machine, MachineOptions } from "./machine.ts";

/** A board whose manifest has been read and checked. */
export interface Board {
  /** Its name. */
  readonly name: string;
  /** One line for the user. */
  readonly description: string;
  /** The models of its CPU plugin, each with its description. */
  cpuModels(): Promise<Record<string, string>>;
  /** Opens a character back end that the manifest declares. */
  openCharDevice(name: string, options?: Record<string, OptionValue>): Promise<CharBackEnd>;
  /** Assembles and resets a machine. */
  createMachine(options?: MachineOptions): Promise<Machine>;
}

/** What a top-level command is run with. */
export interface CommandContext {
  /** Backplane's version. */
  readonly version: string;
  /** The built-in boards. */
  boards(): Promise<Board[]>;
  /** Reads a built-in board by name, or a manifest by path. */
  board(nameOrPath: string): Promise<Board>;
}

/** A top-level command, such as the system emulator. */
export interface CommandPlugin extends PluginBase<"command"> {
  /** Runs it, and gives the exit code. A `UserError` becomes one line and exit code 1. */
  run(args: readonly string[], ctx: CommandContext): Promise<number>;
}
