import assert from "node:assert/strict";
import { DecodeTable, encoding } from "@backplane/emulator/plugin";
import { scratchDirectory } from "../support/scratch.ts";
import { unreachedLines } from "./coverage.ts";
import { compareRecords, readField } from "./record.ts";
import { readSettings } from "./settings.ts";
import { runWhileProgressing } from "./supervise.ts";

Deno.test("records of a big-endian, 64-bit CPU are compared by register and by element", () => {
  const format = {
    littleEndian: false,
    record: [{ name: "hi", size: 8 }, { name: "memory", size: 6, elementSize: 2 }],
  };
  const expected = Uint8Array.of(0x80, 0, 0, 0, 0, 0, 0, 1, 1, 2, 3, 4, 5, 6);
  assert.equal(readField(format, expected, "hi"), 0x8000_0000_0000_0001n);
  assert.deepEqual(compareRecords(format, expected, expected.slice()), []);
  assert.deepEqual(compareRecords(format, expected, expected.with(7, 2).with(13, 7)), [
    { name: "hi", size: 8, expected: 0x8000_0000_0000_0001n, actual: 0x8000_0000_0000_0002n },
    { name: "memory+0x4", size: 2, expected: 0x0506n, actual: 0x0507n },
  ]);
});

Deno.test("a line of a decode table is unreached if an earlier one takes all its instructions", () => {
  const lines = [encoding("00", "nop"), encoding("0x", "move"), encoding("1x", "add")];
  const unreached = unreachedLines(new DecodeTable(lines), [0b00, 0b11]);
  assert.deepEqual(unreached.map(({ meaning }) => meaning), ["move"]);
});

Deno.test("the environment picks seeds and tiers, and a mistake in it is named", () => {
  const { seed, cases, subjects } = readSettings({
    DIFFERENTIAL_SEED: "70",
    DIFFERENTIAL_CASES: "5000",
    DIFFERENTIAL_TIERS: "hot,cold",
  });
  assert.deepEqual([seed, cases, subjects.map(({ name }) => name)], [70, 5000, ["hot", "cold"]]);
  assert.throws(() => readSettings({ DIFFERENTIAL_CASES: "0" }), /DIFFERENTIAL_CASES is "0"/);
  assert.throws(() => readSettings({ DIFFERENTIAL_TIERS: "tepid" }), /"tepid"; the tiers are cold/);
});

Deno.test("an emulator that stops writing records is ended", async () => {
  using directory = scratchDirectory();
  const failure = await runWhileProgressing(["sleep", "600"], directory.write("records", ""), 20);
  assert.match(failure ?? "", /hung/);
});
