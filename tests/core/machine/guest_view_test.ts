/** What the kernel's memory does, as a guest sees it from each tier. */
import assert from "node:assert/strict";
import { compileArm } from "../../support/compile.ts";
import { createMachine } from "../../support/machine.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { testWith } from "../../support/tools.ts";

const TIERS = [{ hot: false }, { "hot-threshold": 1 }, { "hot-threshold": 20 }, {
  "hot-threshold": 5,
  optimize: false,
}];
const BOARD = `include = ["versatilepb.toml"]
[bus]
unassigned = "fault"
[device.remapper]
plugin = "${new URL("remapper.ts", import.meta.url)}"
at = 0x2000_0000
priority = 1`;

/** Runs code that ends by waiting, with the device's address in r11, and checks r0 in each tier. */
function guestTest(name, { code, expected, tiers = TIERS, board = BOARD, check }) {
  testWith(["arm-linux-gnueabi-gcc"], name, async () => {
    using dir = scratchDirectory();
    const source =
      `.global _start\n_start: mov r11, #0x20000000\nmov r0, #0\n${code}\nend: mcr p15, 0, r0, c7, c0, 4`;
    await compileArm({ sources: { "a.S": source } }, dir.path("a.elf"));
    for (const translator of tiers) {
      const options = {
        paused: true,
        boot: { kernel: dir.path("a.elf") },
        translator: { ...translator, verify: true },
      };
      await using machine = await createMachine(dir.write("board.toml", board), options);
      machine.step(50_000_000);
      assert.equal(
        machine.processors[0].readRegister("r0"),
        BigInt(expected),
        JSON.stringify(translator),
      );
      check?.(machine.translatorStatistics());
    }
  });
}

guestTest("a region that moves over RAM takes effect at the next instruction", {
  code: `mov r1, #0x40000; mov r2, #1; str r2, [r1]; mov r3, #0; mov r4, #200
    1: ldr r2, [r1]; add r0, r0, r2; str r1, [r11]; ldr r2, [r1]; add r0, r0, r2; str r3, [r11]
    subs r4, r4, #1; bne 1b`,
  expected: 200 * (1 + 5),
});

guestTest("a dirty log sees every page that a hot loop writes, each time", {
  code: `mov r1, #0x41000; mov r5, #0x43000; mov r4, #200; ldr r2, [r11, #4]
    1: str r4, [r1]; ldr r2, [r11, #4]; add r0, r0, r2
    str r4, [r1]; str r4, [r5]; ldr r2, [r11, #4]; add r0, r0, r2; subs r4, r4, #1; bne 1b`,
  expected: 200 * (0b0010 + 0b1010),
});

guestTest("DMA over hot code drops it", {
  code: `mov r4, #1000; adr r5, 1f
    1: add r0, r0, #1; cmp r4, #11; streq r5, [r11, #8]; subs r4, r4, #1; bne 1b`,
  expected: 990 + 10 * 100,
});

guestTest("a bus error in a hot loop is a precise abort", {
  code: `ldr r1, =0xe51ff004; mov r2, #0x10; adr r3, 2f; stmia r2, {r1, r3}; mov r1, #0x40000
    1: add r0, r0, #1; cmp r0, #500; moveq r1, #0x0c000000; ldr r2, [r1]; add r0, r0, #1; sub r0, r0, #1; b 1b
    .ltorg
    2:`,
  expected: 500,
});

guestTest("a guest that calls without ever returning does not overflow the host's stack", {
  code: "1: add r0, r0, #1; cmp r0, #0x100000; blne 1b",
  expected: 0x100000,
});

guestTest("a small code cache is flushed and filled again", {
  code: `mov r4, #3
    1: .rept 30000
      add r0, r0, #1; b .+4
    .endr
    subs r4, r4, #1; bne 1b`,
  expected: 90000,
  tiers: [{ "cache-size": "1M" }],
  check(statistics) {
    assert.ok(statistics["code cache flushes"] > 3);
    assert.ok(statistics["bytes of cold code"] < 1.1 * 2 ** 20);
  },
});

guestTest("regions are dropped with the cache, and made again", {
  code: `mov r4, #2
    1: .rept 5000
      mov r1, #6; 2: add r0, r0, #1; subs r1, r1, #1; bne 2b
    .endr
    subs r4, r4, #1; bne 1b`,
  expected: 2 * 5000 * 6,
  tiers: [{ "cache-size": "1M", "hot-threshold": 2 }],
  check: (statistics) =>
    assert.ok(statistics["code cache flushes"] > 0 && statistics["regions compiled"] > 100),
});

guestTest("a region may be one long chain of dependent instructions", {
  code: `mov r4, #12; mov r1, #1
    1: .rept 3800
      add r0, r0, r1, ror #32 - 1
    .endr
    subs r4, r4, #1; bne 1b`,
  expected: 12 * 3800 * 2,
  tiers: [{ "hot-threshold": 4 }],
  check: (statistics) => assert.ok(statistics["instructions, hot tier"] > 3800),
});

guestTest("a region may be thousands of block transfers, all with slow paths", {
  code: `mov r0, #6; mov sp, #0x80000
    1: .rept 3000
      stmia sp, {r0-r12}
    .endr
    subs r0, r0, #1; bne 1b
    ldr r0, [sp]`,
  expected: 1,
  tiers: [{ "hot-threshold": 2, speculate: false, "cache-size": "8M" }],
});

guestTest("code and data work in memory that lies above 2 GiB in the heap", {
  board: `${BOARD}\n[memory.high]\nat = 0x6000_0000\nsize = "2G"\npriority = 2`,
  code:
    `ldr r1, =0xdfff0000; adr r2, 1f; ldmia r2, {r3-r10}; stmia r1, {r3-r10}; add r2, r1, #0x2000
    mov r4, #500; blx r1; b end
    .ltorg
    1: ldr r0, [r2]; ldr r3, 2f; add r0, r0, r3; str r0, [r2]; subs r4, r4, #1; bne 1b; bx lr
    2: .word 3`,
  expected: 1500,
});

testWith(
  ["arm-linux-gnueabi-gcc"],
  "one CPU's write drops the code that another is running",
  async () => {
    using dir = scratchDirectory();
    const source = `.global _start
    _start: mov r0, #1; b _start
    patch: ldr r1, =_start; mov r2, #2; strb r2, [r1]; b .`;
    await compileArm({ sources: { "a.S": source } }, dir.path("a.elf"));
    const board = dir.write(
      "board.toml",
      '[cpu]\nplugin = "arm"\nmax = 2\n[ram]\nat = 0\ndefault = "1M"',
    );
    const devices = [{ plugin: "loader", options: { file: dir.path("a.elf"), "cpu-num": 0 } }];
    await using machine = await createMachine(board, { paused: true, cpuCount: 2, devices });
    const [first, second] = machine.processors;
    const start = first.readRegister("pc");
    second.jump(start);
    machine.step(100_000);
    assert.deepEqual([first.readRegister("r0"), second.instructions], [1n, 100_000]);
    second.jump(start + 8n);
    machine.step(100);
    machine.step(100);
    assert.equal(first.readRegister("r0"), 2n);
  },
);
