import assert from "node:assert/strict";
import { scratchDirectory } from "../../../../support/scratch.ts";
import { testWith } from "../../../../support/tools.ts";
import { compile, linesOf, TIERS, TOOLS } from "./guest.ts";

/** A copy of the code for each of six surprises in each of four elements, so that each is new. */
const COPIES = Array.from({ length: 24 }, (_, n) => `copy${n}`);

const BODY = `
  vpush {s16-s19}
  vldmia r0!, {s8-s11}
  vldmia r0, {s16-s19}
  ldr r0, =0x30010 @ four elements; inexact
  vmsr fpscr, r0
  vmla.f32 s8, s16, s16
  vmrs r0, fpscr
  vstmia r1!, {s8-s11}
  str r0, [r1]
  vpop {s16-s19}
  bx lr
  .ltorg`;

const ASSEMBLY = `
  ${COPIES.map((name) => `${name}: ${BODY}`).join("\n")}
  .global copies, copies_end
  copies: .word ${COPIES}
  copies_end:`;

testWith(TOOLS, "hot code meets its first zero, NaN or overflow inside a vector", async () => {
  using directory = scratchDirectory();
  const elf = await compile(directory.path("a.elf"), { program: "surprise.c", assembly: ASSEMBLY });
  const expected = await linesOf(elf);
  assert.equal(expected.length, COPIES.length);
  assert.deepEqual(await linesOf(elf, TIERS["hot, after a profile"]), expected);
});
