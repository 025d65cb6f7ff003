import { hex } from "@backplane/emulator/plugin";
import { Level } from "../bits.ts";
import type { Core } from "../core.ts";
import * as file from "./file_calls.ts";
import { GuestMemory } from "./guest_memory.ts";
import { type Call, Session } from "./session.ts";
import * as system from "./system_calls.ts";

/** The operations of ARM's "Semihosting for AArch32 and AArch64". */
const CALLS: Readonly<Record<number, Call | undefined>> = {
  0x01: file.open,
  0x02: file.close,
  0x03: file.writeCharacter,
  0x04: file.writeString,
  0x05: file.write,
  0x06: file.read,
  0x07: file.readCharacter,
  0x08: system.isError,
  0x09: file.isTerminal,
  0x0a: file.seek,
  0x0c: file.length,
  0x0d: file.temporaryName,
  0x0e: file.remove,
  0x0f: file.rename,
  0x10: system.clock,
  0x11: system.time,
  0x12: system.system,
  0x13: system.errno,
  0x15: system.commandLine,
  0x16: system.heapInfo,
  0x18: system.exit,
  0x20: system.exitExtended,
  0x30: system.elapsed,
  0x31: system.tickFrequency,
};

const FAILURE = -1;

/** Returns what serves the call in r0 and r1. While the host has to wait, the CPU sleeps. */
export function createSemihosting(core: Core): () => void {
  const { ctx, mmu, registers: { general: [r0, r1] } } = core;
  const memory = new GuestMemory(
    ctx.bus,
    (address) => mmu.translate(address, "inspect", Level.PRIVILEGED)?.physical,
  );
  let current = new Session(ctx, memory);
  let hasWarned = false;
  ctx.onClose(() => current.end());
  ctx.onReset(() => {
    current.end();
    current = new Session(ctx, memory);
  });
  const unknown: Call = () => {
    const message = `there is no semihosting call ${hex(r0.value, 2)}`;
    if (hasWarned) ctx.log.guestError(message);
    else ctx.log.warn(message);
    hasWarned = true;
    return FAILURE;
  };
  return () => {
    const session = current;
    const call = CALLS[r0.value] ?? unknown;
    const result = session.attempt(() => call(session, r1.value >>> 0), () => FAILURE);
    if (typeof result === "number") return void (r0.value = result);
    core.sleepUntil("host");
    result.then((value) => {
      if (session.isOver) return;
      r0.value = value;
      core.wake();
    });
  };
}
