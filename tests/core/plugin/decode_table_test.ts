import assert from "node:assert/strict";
import * as fc from "fast-check";
import { DecodeTable, encoding } from "../../../mod.ts";

Deno.test("a field that is split is joined in the order written", () => {
  assert.deepEqual(encoding("iiii 01-r rrii", "").fields(0b1010_0101_1001), {
    i: 0b101001,
    r: 0b110,
  });
  assert.throws(() => encoding("01 2", ""), SyntaxError);
});

Deno.test("a table finds the first line that matches", async () => {
  const pattern = fc.string({
    unit: fc.constantFrom(..."01------x"),
    minLength: 32,
    maxLength: 32,
  });
  await fc.assert(
    fc.property(
      fc.array(pattern, { minLength: 1 }),
      fc.array(fc.integer(), { minLength: 20 }),
      (patterns, words) => {
        const lines = patterns.map(encoding);
        const table = new DecodeTable(lines);
        words.forEach((noise, n) => {
          const { mask, bits } = lines[n % lines.length];
          const word = noise & ~mask | bits;
          const text = (word >>> 0).toString(2).padStart(32, "0");
          const first = patterns.findIndex((line) =>
            new RegExp(line.replace(/[^01]/g, ".")).test(text)
          );
          assert.equal(table.match(word).meaning, first);
        });
      },
    ),
    { seed: 1 },
  );
});
