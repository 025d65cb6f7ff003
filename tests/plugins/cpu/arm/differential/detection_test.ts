/** That the harness finds and explains faults, shown by planting some. */
import assert from "node:assert/strict";
import { oracleFor } from "../../../../differential/emulators.ts";
import { findFailure, type Suite } from "../../../../differential/harness.ts";
import { linesOf, type Sequence, statement } from "../../../../differential/program.ts";
import { testWith } from "../../../../support/tools.ts";
import { ARM_SUITE } from "./suites.ts";
import { ARM926 } from "./target.ts";

const TOOLS = [ARM926.qemu, ...ARM926.tools];

/** To these cases, an ARM1026 is an ARM926 that gets its identity wrong. */
const impostor = {
  name: "impostor",
  commandLine: [...oracleFor(ARM926).commandLine, "-cpu", "arm1026"],
};

async function failureOf(plant: (random: Sequence) => Sequence): Promise<string> {
  const suite: Suite = {
    ...ARM_SUITE,
    generate(random) {
      const { code, runs } = ARM_SUITE.generate(random);
      const innocent = code.filter(({ parts }) => !linesOf(parts).join().includes("c0, c0"));
      return { code: plant(innocent), runs, premises: { privileged: 1n } };
    },
  };
  return await findFailure(suite, { seed: 7, cases: 1, subjects: [impostor] }) ?? "none";
}

const instructionsIn = (report: string) => report.match(/(?<=^ +\w+:\t\w{8} \t)\w+/gm);

testWith(TOOLS, "a wrong result is reported with its seed, instruction and register", async () => {
  const fault = statement("mrc p15, 0, r3, c0, c0, 0");
  const loop = statement("mov r5, #3", "1:", [fault], "subs r5, #1", "bne 1b");
  const report = await failureOf((random) => [...random, loop]);
  assert.match(report, /DIFFERENTIAL_SEED=7 DIFFERENTIAL_CASES=1 DIFFERENTIAL_TIERS=impostor/);
  assert.deepEqual(instructionsIn(report), ["mrc", "svc"]);
  assert.match(
    report,
    /Run 0 starts with zeros\n\nAfter run 0:\n +r3 +is 4106a262, should be 41069265$/,
  );
});

testWith(TOOLS, "a register that is wrong only while a trap is taken shows", async () => {
  const glimpse = statement("mrc p15, 0, r3, c0, c0, 0", "udf", "mov r3, #0", "udf");
  const report = await failureOf(() => [glimpse]);
  assert.match(report, /After run 0:\n +checksum +is \w+, should be \w+$/);
});
