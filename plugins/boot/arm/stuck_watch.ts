import { type BootContext, hex, type Processor } from "@backplane/emulator/plugin";
import { matchesAt } from "../bytes.ts";

const SECOND = 1e9;
const INTERVAL = SECOND / 10;
/** Enough for a large kernel to unpack itself on a slow host. */
const PATIENCE = 120 * SECOND;

const CPSR_THUMB = 1n << 5n;
const CPSR_IRQ_MASKED = 1n << 7n;
const BRANCH_TO_SELF = { arm: 0xeaff_fffe, thumb: 0xe7fe };

const BANNER = new TextEncoder().encode("Linux version ");
/** How far from the stuck code the rest of its kernel may lie. */
const KERNEL_REACH = 32 << 20;
const CHUNK_SIZE = 1 << 20;

/**
 * Linux that finds no description of its machine has no console to say so on: it spins, before it
 * has ever unmasked interrupts. This watches for that after each reset, and then gives `advice`.
 */
export function watchForStuckKernel(ctx: BootContext, advice: string): void {
  const [cpu] = ctx.processors;
  const state = ctx.state({ version: 1, reset: { watched: 0 } });
  const timer = ctx.timer("stuck-watch", () => {
    if (!(cpu.readRegister("cpsr") & CPSR_IRQ_MASKED)) return;
    const spinningAt = findSpin(ctx, cpu);
    if (spinningAt === undefined) {
      state.watched += INTERVAL;
      if (state.watched < PATIENCE) timer.after(INTERVAL);
    } else if (isWithinLinux(ctx, spinningAt)) {
      const pc = hex(cpu.readRegister("pc"));
      ctx.log.warn(`the guest is stuck: Linux stopped early in its boot, at ${pc}; ${advice}`);
    }
  });
  ctx.onReset(() => timer.after(INTERVAL));
}

/** The physical address of the current instruction, if that is a branch to itself. */
function findSpin({ bus, machine: { ram } }: BootContext, cpu: Processor): number | undefined {
  const at = cpu.physicalAddress(cpu.readRegister("pc"));
  // Reading anything but RAM could disturb a device.
  if (at === undefined || at < ram.at || at >= ram.at + ram.size) return undefined;
  const spins = cpu.readRegister("cpsr") & CPSR_THUMB
    ? bus.read(at, 2) === BRANCH_TO_SELF.thumb
    : bus.read(at, 4) === BRANCH_TO_SELF.arm;
  return spins ? at : undefined;
}

/** Bare-metal programs spin on purpose. Linux runs on virtual addresses, and carries its banner. */
function isWithinLinux({ bus, machine: { ram }, processors }: BootContext, code: number): boolean {
  if (processors[0].readRegister("pc") === BigInt(code)) return false;
  const end = Math.min(ram.at + ram.size, code + KERNEL_REACH);
  const buffer = new Uint8Array(CHUNK_SIZE + BANNER.length);
  for (let at = Math.max(ram.at, code - KERNEL_REACH); at < end; at += CHUNK_SIZE) {
    const chunk = buffer.subarray(0, end - at);
    bus.readBytes(at, chunk);
    for (let i = chunk.indexOf(BANNER[0]); i >= 0; i = chunk.indexOf(BANNER[0], i + 1)) {
      if (matchesAt(chunk, BANNER, i)) return true;
    }
  }
  return false;
}
