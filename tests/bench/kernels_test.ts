import assert from "node:assert/strict";
import { runBackplane } from "../support/process.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { testWith } from "../support/tools.ts";
import { compileKernel, INTEGER_KERNELS, VFP_KERNELS } from "./kernels.ts";

for (const [name, result] of Object.entries({ ...INTEGER_KERNELS, ...VFP_KERNELS })) {
  testWith(["arm-linux-gnueabi-gcc"], `the kernel ${name} gives its result`, async () => {
    using directory = scratchDirectory();
    const args = await compileKernel(name, directory.path(name));
    assert.deepEqual(await runBackplane(args), { code: 0, stdout: result, stderr: "" });
  });
}
