import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { projectPath } from "../support/paths.ts";
import { runBackplane, runTool, startBackplane, startQemu } from "../support/process.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { testWith } from "../support/tools.ts";

const IMAGE = projectPath("machines/firmware/versatile.bin");
const PROMPT = "backplane> ";

/** Gives the firmware its whole input, which must end well, and returns what it printed. */
async function transcript(stdin, args = ["-M", "versatilepb"]) {
  const { code, stdout, stderr } = await runBackplane(args, { stdin });
  assert.deepEqual({ code, stderr }, { code: 0, stderr: "" });
  assert.match(stdout, /\nPowering off\.\r\n$/);
  return stdout.replaceAll("\r\n", "\n");
}

/** Types each line, and checks what follows its echo. */
async function assertReplies(exchanges) {
  const text = await transcript(exchanges.map(([line]) => `${line}\n`).join(""));
  const replies = text.split(`\n${PROMPT}`).slice(1, -1).map((each) => each.replace(/.*\n?/, ""));
  assert.deepEqual(replies, exchanges.map(([, reply]) => reply));
}

testWith(["arm-linux-gnueabi-gcc"], "firmware: the image is what its source builds", async () => {
  using directory = scratchDirectory();
  await runTool(["sh", projectPath("machines/firmware/build.sh"), directory.path("image")]);
  assert.ok(
    Buffer.from(Deno.readFileSync(IMAGE)).equals(Deno.readFileSync(directory.path("image"))),
    "run machines/firmware/build.sh; the committed image is from Debian 12's GCC 12.2",
  );
});

Deno.test("firmware: describes the board, and powers off when there is no input", async () => {
  const text = await transcript(undefined);
  assert.match(text, /^CPU +ARM926EJ-S r0p5/m);
  assert.match(text, /^RAM +128 MiB$/m);
  assert.match(text, /^Timer +took an interrupt$/m);
  assert.match(text, /-kernel/);
  const counts = ["PL011", "PL031", "PL061", "PL190", "SP804"]
    .map((part) => text.split(part).length - 1);
  assert.deepEqual(counts, [4, 1, 4, 1, 2]);
});

Deno.test("firmware: measures any size of RAM", async () => {
  for (const [size, shown] of [["1", "1 MiB"], ["1544K", "1544 KiB"], ["256", "256 MiB"]]) {
    const text = await transcript("selftest\n", ["-M", "versatileab", "-m", size]);
    assert.match(text, new RegExp(`^RAM +${shown}$`, "m"));
    assert.match(text, /^9 passed, 0 failed$/m);
  }
});

testWith(["qemu-system-arm"], "firmware: prints the same here as in QEMU", async () => {
  const script = "help\ninfo\nselftest\npeek 101f1fe0 8\n";
  await using qemu = startQemu([
    ...["-M", "versatilepb", "-nographic"],
    ...["-device", `loader,file=${IMAGE.replaceAll(",", ",,")},addr=0,force-raw=on`],
  ]);
  const greeting = await qemu.waitFor(PROMPT);
  await qemu.write(script);
  const expected = (greeting + await qemu.waitFor("000000b1\r\n")).replaceAll("\r\n", "\n");
  assert.equal((await transcript(script)).slice(0, expected.length), expected);
});

Deno.test("firmware: the benchmark's kernels compute the right results", async () => {
  const text = await transcript("bench\n");
  assert.equal(text.match(/ \d+\.\d million \w+ a second$/gm).length, 4);
});

Deno.test("firmware: peeks, pokes and calls", () =>
  assertReplies([
    ["poke 0x20000 E3A0002A  # mov r0, #42", ""],
    ["\tPOKE 20004 e12fff1e", ""],
    ["peek 20000 5", "00020000: e3a0002a e12fff1e 00000000 00000000\n00020010: 00000000"],
    ["call 20000", "returned 0x0000002a"],
    ["poke 20000 47702007", ""],
    ["call 20001", "returned 0x00000007"],
    ["peek ffffffc", "0ffffffc: 00000000"],
  ]));

Deno.test("firmware: says what is wrong with a command", () =>
  assertReplies([
    ["pöke", 'unknown command "pöke"; try "help"'],
    ["peek", "usage: peek ADDRESS [COUNT]"],
    ["poke 1 2 3", "usage: poke ADDRESS VALUE"],
    ["poweroff 1", "usage: poweroff"],
    ["peek 0x", '"0x" is not a hexadecimal number of at most 32 bits'],
    ["peek 100000000", '"100000000" is not a hexadecimal number of at most 32 bits'],
    ["peek 2", "0x00000002 is not a multiple of 4"],
    ["peek 0 ffffffff", "the count must be from 1 to 0x10000"],
    ["poke 0 0", "the monitor lives below 0x00010000; poke above it"],
    ["call 30000", "there is no code at 0x00030000"],
    [`poweroff${" ".repeat(248)}`, "line ignored: it is longer than 255 bytes"],
  ]));

Deno.test("firmware: survives exceptions, and pokes at its own devices", () =>
  assertReplies([
    ["poke 20000 e7f000f0", ""],
    ["call 20000", "undefined instruction at PC 0x00020000"],
    ["poke 20000 df0046c0  # Thumb: nop; svc", ""],
    ["call 20001", "supervisor call at PC 0x00020002"],
    ["poke 20000 e321f010  # to user mode", ""],
    ["poke 20004 e1200070", ""],
    ["call 20000", "prefetch abort at PC 0x00020004"],
    ["poke 101f1030 381  # loopback", ""],
    ["poke 101f1038 0", ""],
    ["poke 10140018 ffffffff  # every interrupt", ""],
    ["poke 10140010 ffffffff", ""],
    ["peek 20004", "00020004: e1200070"],
  ]));

Deno.test("firmware: survives a bus error", async () => {
  using directory = scratchDirectory();
  const include = [projectPath("machines/versatilepb.toml")];
  const board = directory.write(
    "strict.json",
    JSON.stringify({ include, bus: { unassigned: "fault" } }),
  );
  const text = await transcript("peek 18000000\nselftest\n", ["-M", board]);
  assert.match(text, /^data abort at PC 0x[\da-f]{8}, accessing 0x18000000$/m);
  assert.match(text, /^9 passed, 0 failed$/m);
});

Deno.test("firmware: edits and recalls lines", () => {
  const [up, down, right, left, home, end] = [..."ABCDHF"].map((key) => `\x1b[${key}`);
  const unknown = (word) => `unknown command "${word}"; try "help"`;
  return assertReplies([
    ["abé\x7fc", unknown("abc")],
    [`aéd${left}${left}b${right}c`, unknown("abécd")],
    [`xbc${home}\x1b[3~a${end}d`, unknown("abcd")],
    ["one two \x17\bs", unknown("ones")],
    [`junk\x15keepjunk${left.repeat(4)}\x0b`, unknown("keep")],
    [`${up.repeat(3)}${down}!`, unknown("ones!")],
    [`${left}\x7f\x1b[15;2~x${right}`, unknown("x")],
  ]);
});

Deno.test("firmware: a script reads the same however it was saved", async () => {
  const script = "poke 20000 1\npeek 20000\n";
  const expected = await transcript(script);
  const marked = `\ufeff${script.replaceAll("\n", "\r\n")}`;
  for (const form of [script.trim(), marked, Buffer.from(marked, "utf16le")]) {
    assert.equal(await transcript(form), expected);
  }
});

Deno.test("firmware: finishes a long script, through a reset", async () => {
  const numbers = Array.from({ length: 1000 }, (_, index) => index.toString(16).padStart(8, "0"));
  const lines = numbers.map((number) => `poke 20000 ${number}\npeek 20000\n`);
  const text = await transcript(lines.toSpliced(500, 0, "reset\n").join(""));
  assert.deepEqual(text.match(/(?<=^00020000: ).*/gm), numbers);
  assert.equal(text.match(/Backplane boot monitor/g).length, 2);
});

Deno.test("firmware: waits at its prompt while the input is open", async () => {
  await using monitor = startBackplane(["-M", "versatilepb"]);
  await monitor.waitFor(PROMPT);
  await monitor.write("poweroff\x03");
  await monitor.waitFor(`poweroff^C\r\n${PROMPT}`);
  await monitor.write("peek 101e1000 2\r");
  await monitor.waitFor(PROMPT);
  await monitor.write("poweroff\r");
  const { code, stderr } = await monitor.exit();
  assert.equal(code, 0);
  assert.match(stderr, /^backplane: watchdog: read of 0x101e1000 at PC 0x[\da-f]{8}: .*\n$/);
});
