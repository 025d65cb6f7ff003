/** `deno task bench`: Backplane beside QEMU. Markdown goes to stdout, and progress to stderr. */
import { cpus, totalmem } from "node:os";
import { requirePrograms } from "../support/install.ts";
import { BACKPLANE, QEMU, runTool } from "../support/process.ts";
import { DEBIAN_PACKAGES } from "../support/tools.ts";
import { markdownTable } from "./markdown.ts";
import { type Plan, readPlan, USAGE } from "./plan.ts";
import type { Settings, Target } from "./suite.ts";

async function describeHost(): Promise<string> {
  const qemu = /version (\S+)/.exec(await runTool([...QEMU, "-version"]))?.[1];
  const memory = Math.round(totalmem() / 2 ** 30);
  return `${cpus()[0].model}, ${navigator.hardwareConcurrency} cores, ${memory} GiB, ` +
    `${Deno.build.target}. Deno ${Deno.version.deno}, QEMU ${qemu}.`;
}

async function benchmark({ runs, tuning, steps }: Plan): Promise<void> {
  await requirePrograms({ ...DEBIAN_PACKAGES, time: "time" });
  const settings: Settings = { runs, backplane: [...BACKPLANE, ...tuning], qemu: QEMU };
  // Fills Deno's module cache, which is all that one run leaves for the next.
  await runTool([...settings.backplane, "-M", "versatilepb"]);

  console.log(`\`${["deno task bench", ...Deno.args].join(" ")}\` on ${await describeHost()}`);
  console.log(
    `Times are of the whole process, the best of ${runs}; spread is the worst over that.`,
  );
  const targets: Target[] = [];
  for (const { suite, rows } of steps) {
    const report = await suite.measure(rows, settings);
    console.log(`\n### ${suite.title}\n\n${markdownTable(report.table)}`);
    targets.push(...report.targets);
  }
  if (targets.length === 0) return;
  const verdicts = targets.map((t) => [t.what, t.target, t.measured, t.met ? "met" : "missed"]);
  const table = markdownTable([["what", "target", "measured", "verdict"], ...verdicts]);
  console.log(`\n### Targets\n\n${table}`);
}

try {
  const plan = readPlan(Deno.args);
  if (plan.help) console.log(USAGE);
  else await benchmark(plan);
} catch (error) {
  console.error(`bench: ${(error as Error).message}`);
  Deno.exit(1);
}
