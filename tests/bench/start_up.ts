import { type CommandLine, start } from "../support/process.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { atMost, formatSpread } from "./figures.ts";
import type { Suite } from "./suite.ts";

/** A start is short and noisy, so each run stands for this many. */
const STARTS_PER_RUN = 5;

async function millisecondsUntil(event: "first byte" | "exit", commandLine: CommandLine) {
  const started = performance.now();
  await using child = start(commandLine);
  await (event === "exit" ? child.exit() : child.waitFor(/./s));
  return performance.now() - started;
}

export const START_UP: Suite = {
  name: "start",
  title: "Start-up",
  rows: ["start"],
  async measure(_, { runs, backplane }) {
    using directory = scratchDirectory();
    const emptyScript = [Deno.execPath(), "run", "-A", directory.write("empty.ts", "")];
    const empty: number[] = [];
    const firmware: number[] = [];
    for (let i = 0; i < runs * STARTS_PER_RUN; i++) {
      empty.push(await millisecondsUntil("exit", emptyScript));
      firmware.push(await millisecondsUntil("first byte", [...backplane, "-M", "versatilepb"]));
    }
    const cells = (
      times: number[],
    ) => [`${Math.round(Math.min(...times))} ms`, formatSpread(times)];
    const ratio = Math.min(...firmware) / Math.min(...empty);
    return {
      table: [
        ["from the start of the process", "time", "spread"],
        ["to the firmware's first byte", ...cells(firmware)],
        ["to the end of an empty Deno script", ...cells(empty)],
      ],
      targets: [atMost("Start to the first byte, against an empty script", ratio, 3)],
    };
  },
};
