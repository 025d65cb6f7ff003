import type { CommandLine } from "../support/process.ts";

export interface Settings {
  /** How often each side runs each row. */
  runs: number;
  backplane: CommandLine;
  qemu: CommandLine;
}

export interface Target {
  what: string;
  target: string;
  measured: string;
  met: boolean;
}

export interface Report {
  /** The heading, then the rows. */
  table: string[][];
  targets: Target[];
}

/** Rows that are measured alike, and share a table. */
export interface Suite {
  name: string;
  title: string;
  rows: readonly string[];
  /** It runs only when it is asked for. */
  optIn?: boolean;
  measure(rows: readonly string[], settings: Settings): Promise<Report>;
}
