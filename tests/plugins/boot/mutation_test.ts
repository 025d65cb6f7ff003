import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import * as fc from "fast-check";
import { patchDeviceTree } from "../../../plugins/boot/device_tree/patch.ts";
import { readDeviceTree } from "../../../plugins/boot/device_tree/blob.ts";
import elf from "../../../plugins/boot/format/elf.ts";
import ihex from "../../../plugins/boot/format/ihex.ts";
import uimage from "../../../plugins/boot/format/uimage.ts";
import zimage from "../../../plugins/boot/format/zimage.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { testWith } from "../../support/tools.ts";
import * as samples from "./samples.ts";

const { assemble, CONTEXT, dtc, GCC, mkimage, OBJCOPY, objcopy, pattern, zImage } = samples;

/** Whatever is done to a file, `accept` returns or gives a one-line `UserError`. */
async function assertSurvivesDamage(good, accept) {
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(0, 0x7f, 0x80, 0xff));
  const edits = fc.array(fc.tuple(fc.nat(good.length - 1), byte), { minLength: 1, maxLength: 6 });
  const length = fc.oneof(fc.constant(good.length), fc.nat(good.length));
  let refusals = 0;
  const property = fc.asyncProperty(edits, length, async (edits, length) => {
    const file = edits.reduce((file, [at, value]) => file.with(at, value), good);
    try {
      await accept(file.subarray(0, length));
    } catch (error) {
      if (error.name !== "UserError") throw error;
      assert.match(error.message, /^.+$/);
      refusals++;
    }
  });
  await fc.assert(property, { seed: 926, numRuns: 1500 });
  assert.ok(refusals > 0);
}

/** Loads a file, if the loader knows it, and checks that its segments make sense. */
const loadWith = (loader) => async (file) => {
  const image = await loader.parse(file, CONTEXT);
  for (const { at, bytes, size = bytes.length } of image?.segments ?? []) {
    assert.ok(at >= 0 && Number.isSafeInteger(at + size) && size >= bytes.length);
  }
};

testWith([GCC, OBJCOPY], "damaged ELF and Intel HEX files never crash their loaders", async () => {
  using dir = scratchDirectory();
  const path = await assemble(dir, "nop\n.data\n.word 1\n.bss\n.space 8", { flags: ["-s"] });
  await assertSurvivesDamage(Deno.readFileSync(path), loadWith(elf));
  await assertSurvivesDamage(Deno.readFileSync(await objcopy(path, "ihex")), loadWith(ihex));
});

testWith(["mkimage"], "a damaged uImage never crashes its loader", async () => {
  using dir = scratchDirectory();
  const path = await mkimage(dir.write("data", gzipSync(pattern(100))), "-C", "gzip");
  await assertSurvivesDamage(Deno.readFileSync(path), loadWith(uimage));
});

Deno.test("a damaged zImage never crashes its loader", async () => {
  await assertSurvivesDamage(zImage(pattern(16)), loadWith(zimage));
});

testWith(["dtc"], "a damaged device tree is refused, or patched into a sound one", async () => {
  using dir = scratchDirectory();
  await assertSurvivesDamage(Deno.readFileSync(await dtc(dir)), (file) => {
    const patched = patchDeviceTree(file, { ram: { at: 0, size: 4096 }, commandLine: "x" });
    assert.doesNotThrow(() => readDeviceTree(patched), Error);
  });
});
