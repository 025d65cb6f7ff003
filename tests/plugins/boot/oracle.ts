import assert from "node:assert/strict";
import { startBackplane, startQemu } from "../../support/process.ts";

const MACHINE = "-M versatilepb -display none -monitor none -serial stdio".split(" ");

/** Checks that probe.S sees here what it sees in QEMU, at power-on and after a reset. */
export async function assertStartsAsInQemu(args) {
  await using backplane = startBackplane([...MACHINE, ...args]);
  await using qemu = startQemu([...MACHINE, ...args]);
  const expected = await qemu.waitFor(/^(.* 00c0ffee\n(.+\n){4}){2}/);
  assert.equal(await backplane.waitFor(/^(.+\n){10}/), expected);
  assert.equal(backplane.stderr, "");
}
