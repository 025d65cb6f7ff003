import assert from "node:assert/strict";
import { createMachine } from "../../../../support/machine.ts";

Deno.test("a debugger sees singles as the halves of doubles", async () => {
  await using machine = await createMachine("versatilepb", { paused: true });
  const [cpu] = machine.processors;
  cpu.writeRegister("d15", 0x7ff0_0000_0000_0005n);
  cpu.writeRegister("s30", 0xff80_0001n);
  assert.equal(cpu.readRegister("s31"), 0x7ff0_0000n);
  assert.equal(cpu.readRegister("d15"), 0x7ff0_0000_ff80_0001n);
  assert.match(cpu.describeRegisters(), /^s30=ff800001 s31=7ff00000 d15=7ff00000ff800001$/m);
});

Deno.test("a debugger's FPEXC and FPSCR steer the next instruction", async () => {
  await using machine = await createMachine("versatilepb", { paused: true });
  const [cpu] = machine.processors;
  machine.bus.write(0x10_0000, 4, 0xee80_0a81); // fdivs s0, s1, s2
  cpu.writeRegister("s1", 0x3f80_0000n);
  cpu.writeRegister("s2", 0x4040_0000n);
  cpu.writeRegister("fpexc", 1n << 30n);
  for (const [fpscr, third] of [[0x10n, 0x3eaa_aaabn], [0xc0_0010n, 0x3eaa_aaaan]]) {
    cpu.writeRegister("fpscr", fpscr);
    cpu.jump(0x10_0000n);
    machine.step(1);
    assert.equal(cpu.readRegister("s0"), third);
  }
  assert.match(cpu.describeRegisters(), /^FPSCR: 00c00010$/m);
});
