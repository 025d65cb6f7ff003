import { Fpscr } from "./fpscr.ts";
import { FPEXC_ENABLED, type VfpState } from "./state.ts";

/** The bits of FPSCR that decoding depends on. The mode slot has them in the same places. */
export const FPSCR_MODE_BITS = Fpscr.FLUSH_TO_ZERO | Fpscr.ROUNDING | Fpscr.STRIDE | Fpscr.LENGTH;

/** The bit of the mode slot that mirrors FPEXC's enable bit. */
export const MODE_ENABLED = 1 << 8;

/** The unit's share of the mode slot. All states of a disabled unit share their translated code. */
export function modeBits({ fpexc, fpscr }: VfpState): number {
  return fpexc.value & FPEXC_ENABLED ? MODE_ENABLED | fpscr.value & FPSCR_MODE_BITS : 0;
}
