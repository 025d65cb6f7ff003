import assert from "node:assert/strict";
import { run } from "./process.ts";
import { scratchDirectory } from "./scratch.ts";
import { formatTally, tallyRun } from "./tally.ts";

/** The closing line for a real run of these test files. */
async function closingLine(files: Record<string, string>, { ci = false } = {}) {
  using directory = scratchDirectory();
  for (const [name, text] of Object.entries(files)) directory.write(name, text);
  const { code, stdout } = await run([Deno.execPath(), "test", "--no-check"], {
    cwd: directory.path(),
  });
  return formatTally(tallyRun(stdout, { success: code === 0, ci }));
}

const PASSES = `Deno.test("passes", (t) => t.step("step", () => {}).then(() => {}));`;
const FAILS = `Deno.test("fails", () => { throw new Error(); });`;
const SKIPS = `Deno.test.ignore("skips", () => {});`;

Deno.test("the closing line counts passes, failures and skips", async () => {
  const files = { "a_test.ts": PASSES + FAILS + SKIPS, "b_test.ts": PASSES };
  assert.equal(await closingLine(files), "2 passed, 1 failed, 1 skipped");
});

Deno.test("a skip is a failure in CI", async () => {
  const files = { "a_test.ts": PASSES + SKIPS };
  assert.equal(await closingLine(files, { ci: true }), "1 passed, 1 failed");
});

Deno.test("a test file that does not load is a failure", async () => {
  const throws = { "a_test.ts": PASSES, "b_test.ts": "throw new Error();" };
  assert.equal(await closingLine(throws), "1 passed, 1 failed");
  assert.equal(await closingLine({ "a_test.ts": "not TypeScript" }), "0 passed, 1 failed");
});
