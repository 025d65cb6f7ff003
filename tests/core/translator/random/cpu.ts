import { declareState, describe, PROGRAM_START } from "./instructions.ts";
import { createSystem, isInProgram, placeOf } from "./system.ts";

const model = (addressBits) => ({
  description: `random instructions, ${addressBits}-bit addresses`,
  architecture: {
    name: "random",
    elfMachine: 0,
    addressBits,
    byteOrder: "big",
    privilegeLevels: 1,
    executeImpliesRead: true,
  },
});

export function decodeWord(ir, word, { pageOffset, state, helpers }) {
  const at = placeOf(pageOffset);
  if (isInProgram(at)) describe(ir, word, { at, state, helpers });
  else ir.jump(ir.pc(PROGRAM_START - at));
}

export default {
  kind: "cpu",
  api: 1,
  models: { i32: model(32), i64: model(64) },
  create(ctx) {
    const state = declareState(ctx, ctx.model);
    const system = createSystem({ state, pc: ctx.pc, flushTlb: () => ctx.tlb.flush() });
    const helpers = {
      mix: ctx.helper({ name: "mix", parameters: ["i32", "i64"], result: "i32" }, system.mix),
      remap: ctx.helper({ name: "remap", parameters: [] }, system.remap),
    };
    const joined = ({ low, high }) => BigInt(high) << 32n | BigInt(low);
    ctx.onReset(system.start);
    return {
      registers: [...state.all, ctx.pc].map((slot) => ({
        name: slot.name,
        bits: 128,
        read: () => slot.bits,
      })),
      decode(ir, code) {
        decodeWord(ir, code.u32(0), { pageOffset: code.pageOffset, state, helpers });
        return 4;
      },
      fetchLevel: () => 0,
      translate: (address, intent) => system.translate(joined(address), intent),
      takeFault: (fault) => system.takeFault({ ...fault, address: joined(fault.address) }),
      takeInterrupt() {},
      shouldWake: () => true,
    };
  },
};
