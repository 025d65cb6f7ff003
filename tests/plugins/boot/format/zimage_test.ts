import assert from "node:assert/strict";
import zimage from "../../../../plugins/boot/format/zimage.ts";
import { ARM, assertRefused, CONTEXT, pattern, zImage } from "../samples.ts";

const GOOD = zImage(pattern(100));

Deno.test("a zImage is Linux, and keeps what is appended to it", () => {
  const bytes = Uint8Array.of(...GOOD, 1, 2, 3);
  assert.deepEqual(zimage.parse(bytes, CONTEXT), {
    segments: [{ at: 0x10000, bytes }],
    entry: 0x10000n,
    linux: true,
  });
});

Deno.test("a zImage that is cut anywhere after its magic number is refused", async () => {
  for (let length = 0x28; length < GOOD.length; length++) {
    await assertRefused(() => zimage.parse(GOOD.subarray(0, length), CONTEXT), /^truncated/);
  }
});

Deno.test("a zImage for another CPU is refused, naming both", async () => {
  const architecture = { ...ARM, name: "MIPS", elfMachine: 8 };
  await assertRefused(() => zimage.parse(GOOD, { architecture }), /ARM, but .* MIPS/);
  const be8 = GOOD.slice();
  be8.subarray(0x30, 0x34).reverse();
  await assertRefused(() => zimage.parse(be8, CONTEXT), /big-endian ARM, but .* little-endian/);
});
