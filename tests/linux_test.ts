import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { commandOutput, PROMPT, typeCommand } from "./guests/console.ts";
import { testWithGuest } from "./guests/guest.ts";
import { WORKLOADS } from "./guests/workloads.ts";
import { runBackplane, startBackplane } from "./support/process.ts";

const PATIENT = { timeoutMs: 600_000 };
const BACKSPACE = "\x7f";
const CTRL_A = "\x01";
const CTRL_C = "\x03";

testWithGuest("Linux boots to a shell that can be typed in", async (guest) => {
  await using linux = startBackplane(guest.bootArguments({ verbose: true }), PATIENT);
  const bootLog = await linux.waitFor("guest is up");
  assert.match(bootLog, /CPU: ARM926EJ-S \[41069265\]/);
  assert.match(bootLog, /Machine model: ARM Versatile PB/);
  assert.match(bootLog, /Memory: \d+K\/262144K available/);
  assert.doesNotMatch(bootLog, /Oops|BUG:|Unhandled fault|nobody cared/);
  await linux.waitFor(PROMPT);
  await linux.write("dmesg -n 1\r");
  await linux.waitFor(PROMPT);

  assert.equal(await typeCommand(linux, "uname -m"), "armv5tejl");
  assert.match(await typeCommand(linux, "cat /proc/cpuinfo"), /^Features\s*:.* thumb .*vfp edsp/m);

  // Each key is echoed before the next is typed.
  for (const key of "echo $((6 * 8") {
    await linux.write(key);
    await linux.waitFor(key);
  }
  await linux.write(`${BACKSPACE}7))\r`);
  await linux.waitFor("\r\n42\r\n");
  await linux.waitFor(PROMPT);

  await linux.write("sh -c 'echo $((1 + 1))nd shell; exec sleep 9999'\r");
  await linux.waitFor("2nd shell");
  await linux.write(CTRL_C);
  await linux.waitFor(PROMPT);
  assert.equal(await typeCommand(linux, "echo $?"), "130");

  await linux.write("reboot -f\r");
  assert.equal((await linux.exit()).code, 0);
});

for (const [name, result] of Object.entries(WORKLOADS)) {
  testWithGuest(`Linux runs the workload ${name}`, async (guest) => {
    const args = guest.bootArguments({ command: `sh /work/run.sh ${name}` });
    const { code, stdout, stderr } = await runBackplane(args, PATIENT);
    assert.equal(code, 0, stderr);
    assert.equal(commandOutput(stdout), result);
  });
}

testWithGuest("without -no-reboot, Linux reboots into a fresh system", async (guest) => {
  await using linux = startBackplane(guest.bootArguments({ reboot: true }), PATIENT);
  await linux.waitFor(PROMPT);
  assert.equal(await typeCommand(linux, "touch /tmp/mark; ls /tmp"), "mark");
  await linux.write("reboot -f\r");
  await linux.waitFor("guest is up");
  await linux.waitFor(PROMPT);
  assert.equal(await typeCommand(linux, "ls /tmp | wc -l"), "0");
  await linux.write(`${CTRL_A}x`);
  assert.equal((await linux.exit()).code, 0);
});

testWithGuest("Linux boots on versatileab", async (guest) => {
  const command = "grep Machine.model /dev/kmsg -m 1";
  const args = guest.bootArguments({ machine: "versatileab", command });
  const { code, stdout, stderr } = await runBackplane(args, PATIENT);
  assert.equal(code, 0, stderr);
  assert.match(commandOutput(stdout), /ARM Versatile AB/);
});

testWithGuest("long piped input reaches Linux whole, and Linux runs on after it", async (guest) => {
  const input = Uint8Array.from({ length: 200_000 }, (_, i) => (i * 7 + (i >> 8)) % 254 + 2);
  assert.ok(!input.includes(CTRL_A.charCodeAt(0)));
  await using linux = startBackplane(guest.bootArguments(), PATIENT);
  await linux.waitFor(PROMPT);
  // Linux throws away what arrives before its driver is ready, and edits it unless it is raw.
  await linux.write(
    `stty raw -echo; echo $((6 * 7)); head -c ${input.length} | md5sum; sleep 1; reboot -f\r`,
  );
  await linux.waitFor("\n42\n");
  await linux.write(input);
  await linux.closeInput();
  const digest = (await linux.waitFor(/[0-9a-f]{32}/)).slice(-32);
  assert.equal(digest, createHash("md5").update(input).digest("hex"));
  await linux.waitFor("Restarting system");
  assert.equal((await linux.exit()).code, 0);
});
