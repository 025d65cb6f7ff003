import assert from "node:assert/strict";
import { watchForStuckKernel } from "../../../plugins/boot/arm/stuck_watch.ts";
import { testWithGuest } from "../../guests/guest.ts";
import { createMachine } from "../../support/machine.ts";
import { startBackplane } from "../../support/process.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { testWith } from "../../support/tools.ts";
import { assemble, GCC } from "./samples.ts";

const BANNER = '.asciz "Linux version 0"';
const WAIT = "1: mcr p15, 0, r0, c7, c0, 4; b 1b";

/** Turns the MMU on, and goes on at 0xc0000000 above the physical address, as Linux does. */
const GO_VIRTUAL = `
  ldr r0, =0x4000; ldr r1, =0xc12; str r1, [r0]; ldr r2, =0x7000; str r1, [r2]
  mcr p15, 0, r0, c2, c0, 0; mov r0, #1; mcr p15, 0, r0, c3, c0, 0; mcr p15, 0, r0, c1, c0, 0
  ldr pc, =0xc0000000 + 9f; .ltorg; 9:`;

/** Watches a program with a timer that the test fires, until that is no longer armed. */
async function watch(assembly) {
  using dir = scratchDirectory();
  const boot = { kernel: await assemble(dir, assembly) };
  await using machine = await createMachine("versatilepb", { boot, paused: true });
  const warnings = [];
  let [seconds, delay, expire] = [0, undefined, undefined];
  watchForStuckKernel({
    bus: machine.bus,
    processors: machine.processors,
    machine: { ram: { at: 0, size: 128 << 20 } },
    log: { warn: (message) => warnings.push(message) },
    state: ({ reset }) => reset,
    timer: (_, expired) => (expire = expired, { after: (nanoseconds) => delay = nanoseconds }),
    onReset: (action) => queueMicrotask(action),
  }, "try -dtb");
  await null;
  while (delay !== undefined) {
    seconds += delay / 1e9;
    assert.ok(seconds < 200, "the timer runs for ever");
    delay = undefined;
    machine.step(50);
    expire();
  }
  return { warnings, seconds };
}

testWith(
  [GCC],
  "Linux that spins with interrupts masked is reported at once, and once",
  async () => {
    for (const spin of ["b .", "blx 1f; .thumb; 1: b ."]) {
      const { warnings, seconds } = await watch(`${GO_VIRTUAL} ${spin}; ${BANNER}`);
      assert.equal(warnings.length, 1);
      assert.match(warnings[0], /the guest is stuck.* at 0xc001.*try -dtb/);
      assert.ok(seconds < 1);
    }
  },
);

testWith([GCC], "a guest that spins or idles on purpose is left in peace", async () => {
  const programs = {
    "bare metal": "b .",
    "bare metal with an MMU": `${GO_VIRTUAL} b .`,
    "a boot loader that holds a kernel": `b .; ${BANNER}`,
    "Linux, idle": `${GO_VIRTUAL} ${WAIT}; ${BANNER}`,
    "Linux, busy": `${GO_VIRTUAL} 1: add r0, r0, #1; b 1b; ${BANNER}`,
    "Linux, with interrupts on": `${GO_VIRTUAL} msr cpsr_c, #0x13; b .; ${BANNER}`,
  };
  for (const [name, assembly] of Object.entries(programs)) {
    assert.deepEqual((await watch(assembly)).warnings, [], name);
  }
});

testWithGuest("a device-tree kernel without -dtb is reported as stuck", async (guest) => {
  await using backplane = startBackplane([
    "-M",
    "versatilepb",
    "-nographic",
    "-kernel",
    guest.kernel,
  ]);
  await backplane.waitForStderr(/the guest is stuck.* -dtb\n/);
  await backplane.write("\x01x");
  assert.equal((await backplane.exit()).code, 0);
});
