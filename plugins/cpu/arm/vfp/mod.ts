/**
 * The VFPv2 floating-point unit.
 *
 * @module
 */
import type { Vfp, VfpHost } from "./contract.ts";
import { debugRegisters, describeRegisters } from "./debug.ts";
import type { Unit } from "./instruction.ts";
import { MODE_ENABLED, modeBits } from "./mode.ts";
import { Software } from "./software.ts";
import { type VfpContext, VfpState } from "./state.ts";
import { VFP_TABLE } from "./table.ts";

export type { Vfp, VfpHost } from "./contract.ts";

/** Declares the unit's slots and helpers on a CPU. */
export function createVfp(ctx: VfpContext, host: VfpHost): Vfp {
  const state = new VfpState(ctx);
  const unit: Unit = {
    host,
    state,
    software: new Software(ctx, state),
    updateMode: ctx.helper({ name: "vfp.updateMode", parameters: [] }, () => host.updateMode()),
  };
  return {
    decode(ir, word, mode): boolean {
      const line = VFP_TABLE.match(word);
      if (line === undefined) return false;
      const { build, privileged, whileDisabled } = line.meaning;
      if (!(mode & MODE_ENABLED) && !whileDisabled) return false;
      if (privileged && !host.privileged(mode)) return false;
      return build({ ir, unit, mode, fields: line.fields(word) });
    },
    modeBits: () => modeBits(state),
    registers: debugRegisters(state, host),
    describeRegisters: () => describeRegisters(state),
  };
}
