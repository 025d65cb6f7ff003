import { existsSync } from "node:fs";
import { join } from "node:path";
import { testUnless } from "../support/tools.ts";
import { cachedPath, type Recipe } from "./cache.ts";

/** The Linux guests: Debian's name for the architecture, then packages beyond the usual ones. */
export const GUESTS = {
  "armel": ["armel"],
  "armel-others": ["armel", "bzip2", "zstd", "openssl", "perl-base", "python3-minimal"],
} as const;

export type GuestName = keyof typeof GUESTS;

export const ARMV5_KERNEL: Recipe = { name: "armv5", inputs: ["make-kernel.sh", "armv5.config"] };

export function guestRecipe(name: GuestName): Recipe {
  const inputs = ["make-guest.sh", "init", "work", ...ARMV5_KERNEL.inputs];
  return { name, inputs, parameters: GUESTS[name] };
}

const DEVICE_TREES = { versatilepb: "versatile-pb.dtb", versatileab: "versatile-ab.dtb" };

/** The guest's RAM, in MiB. */
export const GUEST_RAM = 256;

export interface BootOptions {
  machine?: keyof typeof DEVICE_TREES;
  /** What /init runs before it reboots. Without it, /init starts a shell. */
  command?: string;
  /** Lets the guest reboot, where it would otherwise end the emulator. */
  reboot?: boolean;
  /** Shows the kernel's messages. */
  verbose?: boolean;
}

/** The files of a built guest. */
export class Guest {
  readonly directory: string;
  readonly kernel: string;
  readonly initrd: string;

  constructor(name: GuestName) {
    this.directory = cachedPath(guestRecipe(name));
    this.kernel = join(this.directory, "kernel");
    this.initrd = join(this.directory, "initrd");
  }

  deviceTree(machine: keyof typeof DEVICE_TREES): string {
    return join(this.directory, "dtbs", DEVICE_TREES[machine]);
  }

  /** The arguments that boot it, in Backplane and in QEMU alike. */
  bootArguments({ machine = "versatilepb", command, reboot, verbose }: BootOptions = {}): string[] {
    // Where there is a SCSI adapter, its driver waits 3 s for the bus to settle.
    const append = ["console=ttyAMA0", "initcall_blacklist=sym2_init"];
    if (!verbose) append.push("quiet");
    if (command) append.push("--", command);
    return [
      ...["-M", machine, "-m", `${GUEST_RAM}`, "-nographic"],
      ...(reboot ? [] : ["-no-reboot"]),
      ...["-kernel", this.kernel, "-dtb", this.deviceTree(machine), "-initrd", this.initrd],
      ...["-append", append.join(" ")],
    ];
  }
}

/** A test of the armel guest, which is skipped if that has not been built. */
export function testWithGuest(name: string, body: (guest: Guest) => Promise<void>): void {
  const guest = new Guest("armel");
  const obstacle = "needs the armel guest, which `deno task guests` builds";
  testUnless(existsSync(guest.directory) ? undefined : obstacle, name, () => body(guest));
}
