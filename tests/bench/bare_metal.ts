import { scratchDirectory } from "../support/scratch.ts";
import { atLeast, meanSpeed, raceTable } from "./figures.ts";
import { compileKernel, INTEGER_KERNELS, VFP_KERNELS } from "./kernels.ts";
import { type Race, race } from "./race.ts";
import type { Suite } from "./suite.ts";

interface Kernels {
  name: string;
  title: string;
  results: Record<string, string>;
  targetSpeed: number;
}

function kernelSuite({ name, title, results, targetSpeed }: Kernels): Suite {
  const all = Object.keys(results);
  return {
    name,
    title,
    rows: all,
    async measure(rows, settings) {
      using directory = scratchDirectory();
      const races: Race[] = [];
      for (const name of rows) {
        const args = await compileKernel(name, directory.path(name));
        races.push(await race({ name, args, result: String, expected: results[name] }, settings));
      }
      const target = atLeast(`${title}: mean speed`, meanSpeed(races), targetSpeed);
      return { table: raceTable(races), targets: rows.length === all.length ? [target] : [] };
    },
  };
}

export const INTEGER = kernelSuite({
  name: "integer",
  title: "Bare-metal integer kernels",
  results: INTEGER_KERNELS,
  targetSpeed: 1.5,
});

export const VFP = kernelSuite({
  name: "vfp",
  title: "Bare-metal VFP kernels",
  results: VFP_KERNELS,
  targetSpeed: 3,
});
