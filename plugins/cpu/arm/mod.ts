import type { CpuPlugin } from "@backplane/emulator/plugin";
import { createCpu } from "./cpu.ts";
import { MODELS } from "./models.ts";

/** The 32-bit ARM architecture. Its inputs are `irq` and `fiq`. */
export default {
  kind: "cpu",
  api: 1,
  models: MODELS,
  create: (ctx) => createCpu(ctx, MODELS[ctx.model]),
} satisfies CpuPlugin;
