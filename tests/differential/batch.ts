import { scratchDirectory } from "../support/scratch.ts";
import type { Emulator } from "./emulators.ts";
import type { Case } from "./program.ts";
import { compareRecords, type Difference, readField, recordSize } from "./record.ts";
import { runWhileProgressing } from "./supervise.ts";
import { RECORDS_FILE, type Target } from "./target.ts";

/** How an emulator's run of a case departs from the oracle's. */
export interface Disagreement {
  /** The index of the run. */
  readonly run: number;
  readonly differences: readonly Difference[];
  /** How the emulator ended, if it never finished the run. */
  readonly breakdown?: string;
}

/** The records that an emulator wrote and, if it did not end well, how it ended. */
interface Transcript {
  readonly records: readonly Uint8Array[];
  readonly breakdown?: string;
}

/** Cases built into one image, together with what the oracle made of them. */
export class Batch implements Disposable {
  readonly #directory = scratchDirectory();
  readonly #image = this.#directory.path("cases.elf");
  readonly #target: Target;
  readonly #cases: readonly Case[];
  #expected: readonly Uint8Array[] = [];

  private constructor(target: Target, cases: readonly Case[]) {
    this.#target = target;
    this.#cases = cases;
  }

  /** Builds the image and runs it in the oracle. */
  static async create(target: Target, cases: readonly Case[], oracle: Emulator): Promise<Batch> {
    const batch = new Batch(target, cases);
    try {
      await target.build(cases, batch.#image);
      const { records, breakdown } = await batch.#transcribe(oracle);
      if (breakdown) throw new Error(`${oracle.name}, after ${records.length} runs: ${breakdown}`);
      batch.#expected = records;
      return batch;
    } catch (error) {
      batch[Symbol.dispose]();
      throw error;
    }
  }

  /** For each case, what the oracle's run shows to be wrong with the case itself. */
  audit(): (string | undefined)[] {
    return this.#firstInEachCase((index) =>
      this.#target.audit((name) => readField(this.#target, this.#expected[index], name))
    );
  }

  /** For each case, the first disagreement. Nothing is known of the cases after a breakdown. */
  async compare(emulator: Emulator, patienceMs?: number): Promise<(Disagreement | undefined)[]> {
    const { records, breakdown } = await this.#transcribe(emulator, patienceMs);
    const brokenAt = breakdown ? Math.min(records.length, this.#expected.length - 1) : Infinity;
    return this.#firstInEachCase((index, run) => {
      if (index > brokenAt) return undefined;
      if (index === brokenAt) return { run, differences: [], breakdown };
      const differences = compareRecords(this.#target, this.#expected[index], records[index]);
      return differences.length > 0 ? { run, differences } : undefined;
    });
  }

  disassemble(): Promise<string> {
    return this.#target.disassemble(this.#image);
  }

  [Symbol.dispose](): void {
    this.#directory[Symbol.dispose]();
  }

  #firstInEachCase<T>(find: (record: number, run: number) => T | undefined): (T | undefined)[] {
    let record = 0;
    return this.#cases.map(({ runs }) => runs.map((_, run) => find(record++, run)).find(Boolean));
  }

  async #transcribe(emulator: Emulator, patienceMs?: number): Promise<Transcript> {
    const file = this.#directory.write(RECORDS_FILE, "");
    const commandLine = [...emulator.commandLine, ...this.#target.commandLine(this.#image)];
    const failure = await runWhileProgressing(commandLine, file, patienceMs);
    const bytes = await Deno.readFile(file);
    const size = recordSize(this.#target);
    const records = Array.from(
      { length: Math.floor(bytes.length / size) },
      (_, i) => bytes.subarray(i * size, (i + 1) * size),
    );
    const due = size * this.#cases.reduce((sum, { runs }) => sum + runs.length, 0);
    const miscount = bytes.length === due ? undefined : `wrote ${bytes.length} bytes, not ${due}`;
    return { records, breakdown: failure ?? miscount };
  }
}
