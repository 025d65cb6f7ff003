import type { RunningProcess } from "../support/process.ts";

/** That of busybox, for root. */
export const PROMPT = /^[~/]\S* # /m;

/** Types a line at the guest's prompt, and returns what it printed up to the next prompt. */
export async function typeCommand(emulator: RunningProcess, line: string): Promise<string> {
  await emulator.write(`${line}\r`);
  await emulator.waitFor(`${line}\r\n`);
  const output = await emulator.waitFor(PROMPT);
  return withoutKernelMessages(output.replace(PROMPT, "")).trimEnd();
}

/** Console text as the guest's programs wrote it. The kernel may interrupt them in mid-line. */
export function withoutKernelMessages(consoleText: string): string {
  return consoleText.replaceAll("\r", "").replace(/\[ *\d+\.\d{6}\] .*\n/g, "");
}

/** What the command of /init printed, out of all that the console shows. It has to succeed. */
export function commandOutput(consoleText: string): string {
  const match = /^guest is up\n(.*?)\n?^exit=0$/ms.exec(withoutKernelMessages(consoleText));
  if (!match) throw new Error(`the guest's command failed:\n${consoleText.slice(-2000)}`);
  return match[1];
}
