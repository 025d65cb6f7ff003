import { stripVTControlCharacters } from "node:util";

export interface Tally {
  passed: number;
  failed: number;
  skipped: number;
}

/**
 * Counts a run of `deno test` from its closing line. Its JUnit report would not do: that leaves out
 * a test file that fails to load.
 */
export function tallyRun(
  output: string,
  { success, ci }: { success: boolean; ci: boolean },
): Tally {
  const lines = stripVTControlCharacters(output).match(/^(ok|FAILED) \| \d+ passed.*$/gm);
  const count = (word: string) => Number(lines?.at(-1)?.match(`(\\d+) ${word}`)?.[1] ?? 0);
  const passed = count("passed");
  const skipped = count("ignored");
  // A runner that crashed, or that a test ended early, has counted no failure.
  const failed = Math.max(count("failed"), success && lines ? 0 : 1);
  return ci ? { passed, failed: failed + skipped, skipped: 0 } : { passed, failed, skipped };
}

export function formatTally({ passed, failed, skipped }: Tally): string {
  return `${passed} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ""}`;
}
