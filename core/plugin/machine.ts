import type { LogTopic, OptionValue } from "./base.ts";
import type { BootRequest } from "./boot.ts";
import type { CharBackEnd } from "./chardev.ts";
import type { AddressRange, Bus } from "./component.ts";
import type { Processor } from "./processor.ts";

/** Calls from the guest to the host, for CPUs that have a convention for them. */
export interface Semihosting {
  /** What the guest is told that it was started with. */
  readonly commandLine: string;
  /** Whether unprivileged code may make calls too. */
  readonly userspace: boolean;
  /** Reads the console, where another user holds standard input. Gives the count; 0 at its end. */
  readConsole?(into: Uint8Array): Promise<number>;
}

/** A device added to a board, as by `-device`. */
export interface ExtraDevice {
  /** The plugin's name or path. */
  readonly plugin: string;
  /** Its options, and the manifest's `id`, `at`, `priority` and `serial`. */
  readonly options: Readonly<Record<string, OptionValue>>;
}

/** How to build a machine from a board. */
export interface MachineOptions {
  /** The CPU model, if not the board's. */
  readonly cpu?: string;
  /** The number of CPUs. */
  readonly cpuCount?: number;
  /** The size of RAM in bytes, if not the board's. */
  readonly ramSize?: number;
  /** What to boot. With no kernel and no extra boot plugin, the board's firmware runs. */
  readonly boot?: BootRequest;
  /** Devices besides the board's. */
  readonly devices?: readonly ExtraDevice[];
  /** The back end of each serial port. The caller closes them. */
  readonly serials?: readonly (CharBackEnd | undefined)[];
  /** Turns semihosting on. */
  readonly semihosting?: Semihosting;
  /** Whether to wait for `resume` before running. */
  readonly paused?: boolean;
  /** Whether a reset that the guest or the monitor asks for ends the machine. */
  readonly noReboot?: boolean;
  /** The topics to log, and what takes each line. */
  readonly log?: { readonly topics: readonly LogTopic[]; write(line: string): void };
  /** Takes each warning. */
  readonly warn?: (message: string) => void;
  /** Settings of the translator, by the names in the manual. */
  readonly translator?: Readonly<Record<string, OptionValue>>;
}

/** A stretch of the memory map, after priorities and aliases are resolved. */
export interface MapEntry extends AddressRange {
  /** The region that answers there. */
  readonly name: string;
  /** What kind of region that is. */
  readonly kind: "ram" | "rom" | "io";
  /** The priority that it was mapped with. */
  readonly priority: number;
  /** The offset in the region at which the stretch starts. */
  readonly offset: number;
}

/** The monitor's dispatcher. */
export interface Monitor {
  /** Runs a command line and returns its output. A mistake in it is a `UserError`. */
  execute(line: string): Promise<string>;
}

/** A machine that has been assembled and reset. */
export interface Machine {
  /** Its CPUs. */
  readonly processors: readonly Processor[];
  /** Its system bus. */
  readonly bus: Bus;
  /** Its monitor. */
  readonly monitor: Monitor;
  /** Whether its CPUs and its clock are stopped. */
  readonly paused: boolean;
  /** Runs it until it ends, and gives the exit code. */
  run(): Promise<number>;
  /** Runs each CPU of a paused machine for exactly `count` instructions, or until it waits. */
  step(count: number): void;
  /** Stops its CPUs and its clock. */
  pause(): void;
  /** Lets them go on. */
  resume(): void;
  /** Resets it, or ends it under `noReboot`. */
  requestReset(): void;
  /** Ends it. */
  powerOff(exitCode?: number): void;
  /** What is where on the system bus, in order of address. */
  memoryMap(): MapEntry[];
  /** The translator's counters, summed over the CPUs, by their names in `info jit`. */
  translatorStatistics(): Record<string, number>;
}
