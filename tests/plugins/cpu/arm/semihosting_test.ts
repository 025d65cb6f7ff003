import assert from "node:assert/strict";
import { runBackplane, runQemu, startBackplane } from "../../../support/process.ts";
import { scratchDirectory } from "../../../support/scratch.ts";
import { testWith } from "../../../support/tools.ts";
import {
  assemble,
  assertPassed,
  BOARD,
  compileProgram,
  EVERY_EMULATOR,
  TOOLS,
} from "./bare_metal.ts";

const COMPILER = ["arm-linux-gnueabi-gcc"];
const QUIET = [...BOARD, "-serial", "null"];

const call = (operation, parameter) =>
  `mov r0, #${operation}; ldr r1, =${parameter}; svc 0x123456\n`;

/** Exits with the status in r0. */
const EXIT = `mov r3, r0; ldr r2, =0x20026; mov r1, #0x8000; stm r1, {r2, r3}; ${
  call(0x20, 0x8000)
}`;

testWith(TOOLS, "every semihosting call does what it does in QEMU", async (t) => {
  using directory = scratchDirectory();
  const program = await compileProgram("semihosting", directory);
  let expected;
  for (const [name, run] of Object.entries(EVERY_EMULATOR)) {
    await t.step(name, async () => {
      using cwd = scratchDirectory();
      const args = ["-serial", "file:log", "-semihosting-config", "arg=first,arg=a,,b c"];
      const outcome = await run([...BOARD, ...args, "-kernel", program], {
        cwd: cwd.path(),
        stdin: "typed\n",
      });
      const log = Deno.readTextFileSync(cwd.path("log"));
      assertPassed(log, outcome);
      assert.equal(log, expected ??= log);
      assert.match(log, /^first a,b c$/m);
      assert.deepEqual(outcome, { code: 0, stdout: "typed\n", stderr: "c zero error\n" });
      // QEMU 7.2 writes from the start in mode "a", where the specification appends.
      const kept = name === "qemu" ? "yz23456789" : "ab23456789yz";
      assert.equal(Deno.readTextFileSync(cwd.path("kept")), kept);
      const names = [...Deno.readDirSync(cwd.path())].map(({ name }) => name);
      assert.deepEqual(names.sort(), ["kept", "log"]);
    });
  }
});

testWith(TOOLS, "the guest's reason and status become the exit code", async () => {
  using directory = scratchDirectory();
  for (
    const [code, status] of [
      [call(0x18, 0x20026), 0],
      [call(0x18, 0x20023), 1],
      [`mov r0, #42; ${EXIT}`, 42],
      [`${call(0x20, "1f")} 1: .word 0x20023, 42`, 1],
    ]
  ) {
    const args = [...QUIET, "-semihosting", "-kernel", await assemble(code, directory)];
    for (const run of [runQemu, runBackplane]) assert.equal((await run(args)).code, status, code);
  }
});

testWith(TOOLS, "userspace=on lets user mode make calls", async () => {
  using directory = scratchDirectory();
  const program = await assemble(`msr cpsr_c, #0x10; mov r0, #9; ${EXIT}`, directory);
  const args = [...QUIET, "-semihosting-config", "userspace=on", "-kernel", program];
  for (const run of [runQemu, runBackplane]) assert.equal((await run(args)).code, 9);
});

testWith(COMPILER, "without -semihosting, the call is a plain SVC", async () => {
  using directory = scratchDirectory();
  const program = await assemble(call(0x18, 0x20026), directory);
  await using emulator = startBackplane([...QUIET, "-d", "int", "-kernel", program]);
  await emulator.waitForStderr("Taking exception 2 [SVC]");
});

testWith(COMPILER, "SYS_READC waits for a byte, and gives -1 at the end of input", async () => {
  using directory = scratchDirectory();
  const program = await assemble(
    `${call(7, 0)} mov r4, r0; ${call(7, 0)} add r0, r4; ${EXIT}`,
    directory,
  );
  const { code } = await runBackplane([...QUIET, "-semihosting", "-kernel", program], {
    stdin: "B",
  });
  assert.equal(code, "A".charCodeAt(0));
});

testWith(COMPILER, "under -nographic a waiting read gets the keys, but for Ctrl-a x", async () => {
  using directory = scratchDirectory();
  const echo = `1: ${call(4, "2f")} ${call(7, 0)} ldr r1, =0x101f1000; str r0, [r1]; b 1b
    2: .asciz "?"`;
  const program = await assemble(echo, directory);
  await using emulator = startBackplane([
    "-M",
    "versatilepb",
    "-nographic",
    "-semihosting",
    "-kernel",
    program,
  ]);
  await emulator.waitForStderr("?");
  await emulator.write("a whole line\n");
  await emulator.waitFor("a whole line\n");
  await emulator.write("\x01x");
  assert.equal((await emulator.exit()).code, 0);
});

testWith(COMPILER, "the emulator stays awake while a call waits", async () => {
  using directory = scratchDirectory();
  const program = await assemble(`${call(4, "1f")} ${call(7, 0)} 1: .asciz "waiting"`, directory);
  await using emulator = startBackplane([...QUIET, "-semihosting", "-kernel", program]);
  await emulator.waitForStderr("waiting");
  emulator.kill("SIGTERM");
  await assert.doesNotReject(emulator.exit());
});

testWith(COMPILER, "an unknown call fails, with one warning", async () => {
  using directory = scratchDirectory();
  const program = await assemble(`${call(0x99, 0)} ${call(0x99, 0)} ${EXIT}`, directory);
  const { code, stderr } = await runBackplane([...QUIET, "-semihosting", "-kernel", program]);
  assert.equal(code, 0xff);
  assert.equal(stderr.match(/there is no semihosting call 0x99/g).length, 1);
});
