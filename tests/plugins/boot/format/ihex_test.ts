import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import ihex from "../../../../plugins/boot/format/ihex.ts";
import { scratchDirectory } from "../../../support/scratch.ts";
import { testWith } from "../../../support/tools.ts";
import { assertRefused, CONTEXT, OBJCOPY, objcopy, pattern } from "../samples.ts";

const parse = (file) => ihex.parse(Buffer.from(file), CONTEXT);

const END = ":00000001FF";
const LINES = [":020000040002F8", ":04001000DEADBEEFB4", ":0400000500020010E5", END];
const TEXT = `${LINES.join("\n")}\n`;
const IMAGE = {
  segments: [{ at: 0x20010, bytes: Uint8Array.of(0xde, 0xad, 0xbe, 0xef) }],
  entry: 0x20010n,
};

function record(type, offset, data) {
  const bytes = [data.length, offset >> 8, offset & 0xff, type, ...data];
  return `:${Buffer.from([...bytes, -bytes.reduce((a, b) => a + b)]).toString("hex")}\n`;
}

testWith([OBJCOPY], "Intel HEX from objcopy loads, with segment or linear addresses", async () => {
  using dir = scratchDirectory();
  const bytes = pattern(70_000);
  for (const at of [0x1234, 0xf_fff1, 0xfff0_0000]) {
    const flags = ["-I", "binary", `--change-addresses=${at}`];
    const path = await objcopy(dir.write("data", bytes), "ihex", ...flags);
    assert.deepEqual(parse(Deno.readFileSync(path)), {
      segments: [{ at, bytes }],
      entry: BigInt(at),
    });
  }
});

Deno.test("Intel HEX reads the same however it was saved", () => {
  const utf16 = (text) => Buffer.from(text, "utf16le");
  const crlf = TEXT.replaceAll("\n", "\r\n");
  const files = {
    TEXT,
    crlf,
    cr: TEXT.replaceAll("\n", "\r"),
    bom: `\ufeff${crlf}`,
    utf16le: utf16(`\ufeff${crlf}`),
    utf16be: utf16(`\ufeff${crlf}`).swap16(),
    unmarkedLe: utf16(TEXT),
    unmarkedBe: utf16(TEXT).swap16(),
    lowerCase: TEXT.toLowerCase(),
    unterminated: TEXT.trim(),
    spaced: `\n  ${LINES.join(" \t\n\n")}\n\n`,
    commented: `; caf\u00e9\n# two\n// three\n${TEXT}`,
    commentedUtf16: utf16(`\ufeff; built \u2014 \u201ctoday\u201d\n${TEXT}`),
    longComment: `${"; a line of a licence\n".repeat(1000)}${TEXT}`,
    controlZ: `${crlf}\x1a\x1a`,
  };
  for (const [name, file] of Object.entries(files)) assert.deepEqual(parse(file), IMAGE, name);
});

Deno.test("Intel HEX data wraps within a segment, but not under a linear address", () => {
  const spans = (type) =>
    parse(record(type, 0, [0, 1]) + record(0, 0xffff, [1, 2]) + END).segments
      .map(({ at, bytes }) => [at, ...bytes]);
  assert.deepEqual(spans(2), [[0x10, 2], [0x1000f, 1]]);
  assert.deepEqual(spans(4), [[0x1ffff, 1, 2]]);
});

Deno.test("Intel HEX records may come in any order", () => {
  const records = Array.from({ length: 20_000 }, (_, at) => record(0, at, [at & 0xff]));
  assert.deepEqual(parse(records.toReversed().join("") + END), parse(records.join("") + END));
});

Deno.test("damaged Intel HEX is refused, with the line and the cause", async () => {
  const scattered = Array.from({ length: 16_385 }, (_, i) => record(0, 2 * i, [0])).join("");
  for (
    const [file, message] of [
      [TEXT.replace("B4", "B5"), /line 2: the checksum is 0xb5, but should be 0xb4/],
      [TEXT.replace("DEAD", "DEAG"), /line 2: "G" is not a hexadecimal digit/],
      [TEXT.replace("DEAD", "DEA"), /line 2: the record is truncated/],
      [TEXT.replace("DEAD", "DEAD00"), /line 2: the record is too long/],
      [TEXT.replace(":0400000", "0400000"), /line 3: a record must start with ":"/],
      [TEXT.slice(1), /line 1: a record must start with ":"/],
      [TEXT + TEXT, /line 5: a record follows the end-of-file record/],
      [record(6, 0, []) + END, /line 1: unknown record type 6/],
      [record(4, 0, [1]) + END, /line 1: a record of type 4 holds 2 bytes, not 1/],
      [record(0, 4, [1, 2]) + record(0, 5, [3]) + END, /data for 0x00000005 twice/],
      [END, /holds no data/],
      [scattered + END, /more than 16384 separate pieces/],
    ]
  ) await assertRefused(() => parse(file), message);
  for (let length = 3; length < TEXT.length - 1; length++) {
    await assertRefused(() => parse(TEXT.slice(0, length)), /truncated/);
  }
});

Deno.test("raw code is not taken for Intel HEX", () => {
  const branch = [0x3a, 0x00, 0x00, 0xea]; // It starts with a colon.
  const nop = [0x00, 0x00, 0xa0, 0xe1];
  const load = [0x04, 0x00, 0x9f, 0xe5];
  assert.equal(parse([...branch, ...nop]), undefined);
  assert.equal(parse([...load, ...Buffer.from(`\n${TEXT}`)]), undefined);
  assert.equal(parse([...branch, ...nop, ...Buffer.from(`\n${TEXT}`)]), undefined);
});
