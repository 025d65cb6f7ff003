import { BACKPLANE, type CommandLine } from "../support/process.ts";
import type { Target } from "./target.ts";

/** A way to run an image. The target's own arguments follow its command line. */
export interface Emulator {
  readonly name: string;
  readonly commandLine: CommandLine;
}

/** The emulator whose results count as right. */
export function oracleFor(target: Target): Emulator {
  return { name: "QEMU", commandLine: ["env", "QEMU_AUDIO_DRV=none", target.qemu] };
}

function tier(name: string, settings: string): Emulator {
  return { name, commandLine: [...BACKPLANE, "-accel", `tcg,verify=on,${settings}`] };
}

/** Simplest first, because the first that fails says most about where the fault is. */
export const TIERS: readonly Emulator[] = [
  tier("cold", "hot=off"),
  tier("unoptimized", "hot-threshold=1,optimize=off"),
  tier("hot", "hot-threshold=1"),
  // Regions follow a real profile, take over in mid-loop, and leave by their cold exits.
  tier("warming", "hot-threshold=3"),
  tier("default", "hot=on"),
];
