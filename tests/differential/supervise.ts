import { dirname } from "node:path";
import { type CommandLine, start } from "../support/process.ts";

/** A run takes milliseconds, so this only ever ends one that hangs. */
const DEFAULT_PATIENCE_MS = 30_000;
const LONGEST_MS = 3_600_000;

/** Runs an emulator beside `file` for as long as that keeps growing. Says what went wrong, if so. */
export async function runWhileProgressing(
  commandLine: CommandLine,
  file: string,
  patienceMs = DEFAULT_PATIENCE_MS,
): Promise<string | undefined> {
  await using emulator = start(commandLine, { cwd: dirname(file), timeoutMs: LONGEST_MS });
  let written = 0;
  let hung = false;
  const watchdog = setInterval(() => {
    const { size } = Deno.statSync(file);
    hung ||= size === written;
    if (hung) emulator.kill();
    written = size;
  }, patienceMs);
  const { code, stderr } = await emulator.exit().finally(() => clearInterval(watchdog));
  if (hung) return `it hung\n${stderr}`;
  return code === 0 ? undefined : `it exited with ${code}\n${stderr}`;
}
