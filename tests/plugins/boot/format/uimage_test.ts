import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import uimage from "../../../../plugins/boot/format/uimage.ts";
import { scratchDirectory } from "../../../support/scratch.ts";
import { testWith } from "../../../support/tools.ts";
import { assertRefused, CONTEXT, mkimage, pattern } from "../samples.ts";

const KERNEL = pattern(300);
const parse = (file) => uimage.parse(file, CONTEXT);

async function wrap(data, ...flags) {
  using dir = scratchDirectory();
  return Deno.readFileSync(await mkimage(dir.write("data", data), ...flags));
}

testWith(["mkimage"], "a uImage loads where it says, gzipped or not, padded or not", async () => {
  for (const [data, method] of [[KERNEL, "none"], [gzipSync(KERNEL), "gzip"]]) {
    const file = await wrap(data, "-C", method, "-e", "0x8010");
    for (const padding of [[], [0xff, 0xff]]) {
      const { segments: [{ at, bytes }], entry, linux } = await parse(
        Uint8Array.of(...file, ...padding),
      );
      assert.deepEqual([at, Uint8Array.from(bytes), entry, linux], [0x8000, KERNEL, 0x8010n, true]);
    }
  }
});

testWith(
  ["mkimage"],
  "only a uImage of a kernel is a program, and only Linux is Linux",
  async () => {
    assert.equal((await parse(await wrap(KERNEL, "-O", "rtems"))).linux, false);
    assert.equal(await parse(await wrap(KERNEL, "-T", "ramdisk")), undefined);
  },
);

testWith(["mkimage"], "a uImage for another CPU is refused, naming both", async () => {
  const names = { mips: "MIPS", arm64: "AArch64", x86_64: "x86-64", riscv: "RISC-V", sh: "SuperH" };
  for (const [flag, name] of Object.entries(names)) {
    const file = await wrap(KERNEL, "-A", flag);
    await assertRefused(() => parse(file), new RegExp(`for ${name}, but .* is ARM`));
  }
});

testWith(["mkimage"], "a change to any byte of a uImage, or a cut, is noticed", async () => {
  const good = await wrap(KERNEL);
  const typeAt = 30;
  for (let at = 4; at < good.length; at++) {
    await assertRefused(() => parse(good.subarray(0, at)), /^truncated/);
    if (at === typeAt) continue;
    const message = at < 64 ? /header has CRC/ : /data has CRC/;
    await assertRefused(() => parse(good.with(at, good[at] ^ 1)), message);
  }
});

testWith(["mkimage"], "a uImage that cannot be unpacked is refused, with the cause", async () => {
  for (
    const [data, method, message] of [
      [KERNEL, "lzma", /compressed with lzma; only gzip/],
      [KERNEL, "gzip", /cannot unpack its gzip data/],
      [gzipSync(KERNEL).subarray(0, 100), "gzip", /cannot unpack its gzip data/],
      [gzipSync(new Uint8Array(0)), "gzip", /empty/],
      [gzipSync(new Uint8Array(CONTEXT.maxSize + 1)), "gzip", /unpacks to more than 1 MiB/],
    ]
  ) await assertRefused(async () => parse(await wrap(data, "-C", method)), message);
});
