import assert from "node:assert/strict";
import { projectPath } from "../../../support/paths.ts";
import { runQemu } from "../../../support/process.ts";
import { scratchDirectory } from "../../../support/scratch.ts";
import { testWith } from "../../../support/tools.ts";
import { assertPassed, BOARD, compileProgram, TIERS, TOOLS } from "./bare_metal.ts";

const CONSOLE = ["-serial", "stdio", "-semihosting"];

function testBesideQemu(title, name, tiers = TIERS) {
  testWith(TOOLS, title, async (t) => {
    using directory = scratchDirectory();
    const args = [...BOARD, ...CONSOLE, "-kernel", await compileProgram(name, directory)];
    const expected = await runQemu(args);
    assertPassed(expected.stdout, expected);
    for (const [tier, run] of Object.entries(tiers)) {
      await t.step(tier, async () => {
        const actual = await run(args);
        assertPassed(actual.stdout, actual);
        assert.deepEqual(actual.stdout.split("\n"), expected.stdout.split("\n"));
      });
    }
  });
}

testBesideQemu("the MMU translates, and raises each kind of fault", "mmu");
testBesideQemu("exceptions are entered and left, and modes have their banks", "exceptions");
testBesideQemu("interrupts are masked, taken, and end a wait", "interrupts");
testBesideQemu("code that is rewritten runs anew, within a hot loop too", "rewriting");
// Each of its 100,000 instructions runs once, which is no work for the hot tier.
testBesideQemu("CP14 and CP15 have QEMU's registers", "coprocessors", { cold: TIERS.cold });

testWith(
  ["arm-linux-gnueabi-gcc"],
  "ARM's manuals hold where QEMU departs from them",
  async (t) => {
    using directory = scratchDirectory();
    const board = directory.write(
      "board.toml",
      `include = [${JSON.stringify(projectPath("machines/versatilepb.toml"))}]
    name = "strict"
    bus.unassigned = "fault"`,
    );
    const program = await compileProgram("manual", directory);
    for (const [tier, run] of Object.entries(TIERS)) {
      await t.step(tier, async () => {
        const outcome = await run(["-M", board, "-nographic", "-semihosting", "-kernel", program]);
        assertPassed(outcome.stdout, outcome);
      });
    }
  },
);
