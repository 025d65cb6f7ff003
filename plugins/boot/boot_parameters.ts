import type { AddressRange } from "@backplane/emulator/plugin";

/** What a boot loader tells a kernel, by a device tree or by ATAGs. */
export interface BootParameters {
  readonly ram: AddressRange;
  readonly initrd?: AddressRange;
  readonly commandLine?: string;
}
