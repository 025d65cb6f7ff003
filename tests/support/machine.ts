import { readBoard } from "../../core/machine/board.ts";

export const HOST_MANIFEST_URL = new URL("../../machines/parts/host.toml", import.meta.url);

/** Assembles a built-in board, or the one at a path or URL, in this process. Disposal ends it. */
export async function createMachine(board, options = {}) {
  const isName = typeof board === "string" && /^[\w-]+$/.test(board);
  const file = isName ? new URL(`../${board}.toml`, HOST_MANIFEST_URL) : board;
  const machine = await readBoard(file, HOST_MANIFEST_URL).createMachine(options);
  const run = machine.run.bind(machine);
  let running;
  return Object.assign(machine, {
    run: () => running ??= run(),
    async [Symbol.asyncDispose]() {
      machine.powerOff();
      await machine.run();
    },
  });
}
