import type { Register } from "@backplane/emulator/plugin";

/** Every PrimeCell decodes one 4 KiB page. */
export const PRIMECELL_SIZE = 0x1000;

const PRIMECELL_ID = 0xb105_f00d;

/**
 * The identification registers that end every PrimeCell's page, one byte to a word. From the top,
 * `peripheralId` holds the configuration (8 bits), revision (4), designer (8) and part number (12).
 */
export function identification(peripheralId: number): Record<string, Register> {
  return {
    PeriphID: { offset: 0xfe0, count: 4, read: (byte) => peripheralId >>> 8 * byte & 0xff },
    PCellID: { offset: 0xff0, count: 4, read: (byte) => PRIMECELL_ID >>> 8 * byte & 0xff },
  };
}
