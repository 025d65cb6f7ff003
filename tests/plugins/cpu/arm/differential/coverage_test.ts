import assert from "node:assert/strict";
import { ARM_TABLE } from "../../../../../plugins/cpu/arm/a32/table.ts";
import { THUMB_PAIR_TABLE, THUMB_TABLE } from "../../../../../plugins/cpu/arm/thumb/table.ts";
import { VFP_TABLE } from "../../../../../plugins/cpu/arm/vfp/table.ts";
import { unreachedLines } from "../../../../differential/coverage.ts";
import { generateCases } from "../../../../differential/harness.ts";
import { readSettings } from "../../../../differential/settings.ts";
import { scratchDirectory } from "../../../../support/scratch.ts";
import { testWith } from "../../../../support/tools.ts";
import { SUITES } from "./suites.ts";
import { ARM926 } from "./target.ts";

/** The patterns that the generators need not reach, each with the reason. */
const EXEMPT: Record<string, string> = {
  "1110 0001 0000 1111 0000 0000 0111 0000": "ARM's HLT calls the host; semihosting_test.ts has it",
  "1011 1010 1011 1100": "so does Thumb's",
};

/** The encodings in a listing, as objdump groups them. Data and padding are left out. */
function encodings(listing: string, shape: string): number[] {
  const line = new RegExp(`^ *\\w+:\\t(${shape}) *\\t(?!\\.word|\\.short|\\.byte|nop)`, "gm");
  return [...listing.matchAll(line)].map(([, digits]) => parseInt(digits.replace(" ", ""), 16));
}

testWith(ARM926.tools, "the default cases reach every line of the decode tables", async () => {
  using directory = scratchDirectory();
  const image = directory.path("cases.elf");
  await ARM926.build(SUITES.flatMap((suite) => generateCases(suite, readSettings({}))), image);
  const listing = await ARM926.disassemble(image);

  const arm = encodings(listing, "\\w{8}");
  const pairs = encodings(listing, "\\w{4} \\w{4}");
  const halves = pairs.flatMap((pair) => [pair >>> 16, pair & 0xffff]);
  const unreached = [
    ...unreachedLines(ARM_TABLE, arm),
    ...unreachedLines(VFP_TABLE, arm.filter((word) => word >>> 28 !== 0xf)),
    ...unreachedLines(THUMB_TABLE, [...encodings(listing, "\\w{4}"), ...halves]),
    ...unreachedLines(THUMB_PAIR_TABLE, pairs),
  ];
  assert.deepEqual(unreached.map(({ pattern }) => pattern), Object.keys(EXEMPT));
});
