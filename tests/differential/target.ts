import type { Tool } from "../support/tools.ts";
import type { Case } from "./program.ts";

/** A stretch of a record: a register, or an array such as memory. */
export interface Field {
  readonly name: string;
  /** Its size in bytes. */
  readonly size: number;
  /** For an array, the size of an element. Each that differs is reported by its byte offset. */
  readonly elementSize?: number;
}

/** The file in its working directory to which an image writes its records. */
export const RECORDS_FILE = "records";

/**
 * All that the harness knows of an architecture.
 *
 * An image is a bare-metal program that runs its cases in order, appends a record of the final
 * state to `RECORDS_FILE` after each run (by semihosting, say, or `-serial file:`), and exits 0.
 */
export interface Target {
  /** The QEMU binary that is the oracle. */
  readonly qemu: Tool;
  /** The other outside tools that building needs. */
  readonly tools: readonly Tool[];
  /** The layout of a record. */
  readonly record: readonly Field[];
  /** The byte order of the fields. */
  readonly littleEndian: boolean;
  /** Writes an image. */
  build(cases: readonly Case[], image: string): Promise<void>;
  /** The command line that runs an image, in QEMU and here alike. */
  commandLine(image: string): string[];
  /** The disassembly of an image's cases. */
  disassemble(image: string): Promise<string>;
  /** What is wrong, if a record of the oracle's shows that the generator made a faulty case. */
  audit(field: (name: string) => bigint): string | undefined;
}
