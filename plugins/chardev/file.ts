import { type CharDevicePlugin, hostErrorReason, UserError } from "@backplane/emulator/plugin";
import { BatchedOutput } from "./batched_output.ts";

/** Writes output to a file, and has no input. */
export default {
  kind: "chardev",
  api: 1,
  options: {
    path: { type: "string", required: true, description: "the file to create or replace" },
  },
  async create({ options: { path } }) {
    const file = await Deno.open(path, { write: true, create: true, truncate: true })
      .catch((error) => {
        throw new UserError(`cannot write to "${path}": ${hostErrorReason(error)}`);
      });
    const output = new BatchedOutput(file, `"${path}"`);
    return {
      attach(frontEnd) {
        output.onWritable = () => frontEnd.writable?.();
        queueMicrotask(() => frontEnd.ended?.());
      },
      write: (bytes) => output.write(bytes),
      readable() {},
      close: () => output.finish().finally(() => file.close()),
    };
  },
} satisfies CharDevicePlugin<{ path: string }>;
