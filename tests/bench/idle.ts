import { setTimeout as sleep } from "node:timers/promises";
import { buildGuest } from "../guests/build.ts";
import { PROMPT, typeCommand } from "../guests/console.ts";
import { type CommandLine, runTool, start } from "../support/process.ts";
import type { Suite } from "./suite.ts";

/** Time for the work that booting left behind, such as compiling, to end. */
const SETTLE_SECONDS = 3;
const WATCH_SECONDS = 10;
const LIMIT_PERCENT = 3;

/** The user and system time of all of a process's threads: fields 14 and 15 in proc_pid_stat(5). */
function cpuTicks(pid: number): number {
  const stat = Deno.readTextFileSync(`/proc/${pid}/stat`);
  const fromThirdField = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  return Number(fromThirdField[14 - 3]) + Number(fromThirdField[15 - 3]);
}

async function percentOfCoreWhenIdle(commandLine: CommandLine): Promise<number> {
  const ticksPerSecond = Number(await runTool(["getconf", "CLK_TCK"]));
  await using emulator = start(commandLine);
  await emulator.waitFor(PROMPT);
  await sleep(SETTLE_SECONDS * 1000);
  const before = cpuTicks(emulator.pid);
  await sleep(WATCH_SECONDS * 1000);
  const ticks = cpuTicks(emulator.pid) - before;
  // A hung guest would be idle too.
  const answer = await typeCommand(emulator, "echo $((6 * 7))");
  if (answer !== "42") throw new Error(`idle: the guest answered ${Deno.inspect(answer)}, not 42`);
  return 100 * ticks / ticksPerSecond / WATCH_SECONDS;
}

export const IDLE: Suite = {
  name: "idle",
  title: "Linux idle at its prompt",
  rows: ["idle"],
  async measure(_, settings) {
    const args = (await buildGuest("armel")).bootArguments();
    const percents = { qemu: Array<number>(), backplane: Array<number>() };
    for (let run = 1; run <= settings.runs; run++) {
      for (const side of ["qemu", "backplane"] as const) {
        const percent = await percentOfCoreWhenIdle([...settings[side], ...args]);
        console.error(`idle, run ${run}, ${side}: ${formatPercent(percent)}`);
        percents[side].push(percent);
      }
    }
    const cells = (all: number[]) => [Math.min(...all), Math.max(...all)].map(formatPercent);
    const best = Math.min(...percents.backplane);
    return {
      table: [
        [`share of a core over ${WATCH_SECONDS} s`, "best", "worst"],
        ["Backplane", ...cells(percents.backplane)],
        ["QEMU", ...cells(percents.qemu)],
      ],
      targets: [{
        what: `${this.title}: share of a core`,
        target: `under ${LIMIT_PERCENT}%`,
        measured: formatPercent(best),
        met: best < LIMIT_PERCENT,
      }],
    };
  },
};

function formatPercent(percent: number): string {
  return `${percent.toFixed(1)}%`;
}
