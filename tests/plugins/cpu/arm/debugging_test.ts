import assert from "node:assert/strict";
import { createMachine } from "../../../support/machine.ts";
import { runBackplane, runQemu } from "../../../support/process.ts";
import { scratchDirectory } from "../../../support/scratch.ts";
import { testWith } from "../../../support/tools.ts";
import { assemble, BOARD, compileProgram, TOOLS } from "./bare_metal.ts";

/** We have no syndrome, and QEMU gives stale addresses for mode switches and breakpoints. */
const UNCOMPARED = /^\.{3}with ESR.*\n|(?<=mode switch .*|IFSR 0x2) (PC|IFAR) .*/gm;

testWith(["qemu-system-arm"], "info registers reads as in QEMU after a reset", async () => {
  using directory = scratchDirectory();
  const loader = `loader,file=${directory.write("empty", "\0\0\0\0")},addr=0x1000,force-raw=on`;
  const args = [
    "-M",
    "versatilepb",
    "-S",
    "-display",
    "none",
    "-monitor",
    "stdio",
    "-device",
    loader,
  ];
  const lines = async (run) =>
    (await run(args, { stdin: "info registers\nquit\n" })).stdout.match(/^(R\d\d=|PSR|FPSCR).*/gm);
  const expected = await lines(runQemu);
  assert.equal(expected.length, 6);
  assert.deepEqual(await lines(runBackplane), expected);
});

Deno.test("a debugger sees the T bit in the CPSR, and each mode's own registers", async () => {
  await using machine = await createMachine("versatilepb", { paused: true });
  const [cpu] = machine.processors;
  cpu.jump(0x8001n);
  assert.equal(cpu.readRegister("pc"), 0x8000n);
  assert.equal(cpu.readRegister("cpsr"), 0x4000_01f3n);
  cpu.writeRegister("r15", 0xc000_0002n);
  cpu.writeRegister("sp", 0xffff_fff0n);
  cpu.writeRegister("cpsr", 0xb000_0031n);
  assert.match(
    cpu.describeRegisters(),
    /R13=0{8} R14=0{8} R15=c0000002\nPSR=b0000031 N-CV T fiq32/,
  );
  cpu.writeRegister("cpsr", 0x13n);
  assert.equal(cpu.readRegister("r13"), 0xffff_fff0n);
  assert.match(cpu.describeRegisters(), /PSR=00000013 ---- A svc32/);
});

Deno.test("the disassembler follows the instruction set", async () => {
  await using machine = await createMachine("versatilepb", { paused: true });
  const [cpu] = machine.processors;
  const disassemble = await cpu.disassembler();
  const read = (bytes) => disassemble(Uint8Array.fromHex(bytes), 0xc000_8000n);
  assert.deepEqual(read("feffffea"), { text: "b        #0xc0008000", length: 4 });
  assert.deepEqual(read("ffffffff"), { text: ".byte    0xff, 0xff, 0xff, 0xff", length: 4 });
  cpu.jump(1n);
  assert.deepEqual(read("07200720"), { text: "movs     r0, #7", length: 2 });
  assert.deepEqual(read("00f002f8"), { text: "bl       #0xc0008008", length: 4 });
  assert.deepEqual(read("00f00720"), { text: ".byte    0x00, 0xf0", length: 2 });
});

testWith(["arm-linux-gnueabi-gcc"], "-d in_asm lists Thumb code at its own address", async () => {
  using directory = scratchDirectory();
  const code = "blx 1f; .thumb; 1: movs r0, #0x18; ldr r1, =0x20026; svc 0xab";
  const args = ["-serial", "null", "-semihosting", "-kernel", await assemble(code, directory)];
  const { stderr } = await runBackplane([...BOARD, ...args, "-d", "in_asm"]);
  assert.match(stderr, /^0x00010004: .* movs +r0, #0x18$/m);
});

testWith(TOOLS, "-d int logs QEMU's lines, but for the syndrome", async () => {
  using directory = scratchDirectory();
  for (const name of ["exceptions", "mmu"]) {
    const program = await compileProgram(name, directory);
    const args = [...BOARD, "-serial", "null", "-semihosting", "-d", "int", "-kernel", program];
    const lines = async (run) => (await run(args)).stderr.replace(UNCOMPARED, "").split("\n");
    const expected = await lines(runQemu);
    assert.ok(expected.length > 100);
    assert.deepEqual(await lines(runBackplane), expected);
  }
});
