import assert from "node:assert/strict";
import * as fc from "fast-check";
import { createMachine } from "../support/machine.ts";
import { startQemu } from "../support/process.ts";
import { testWith } from "../support/tools.ts";

const words = (first, last) =>
  Array.from({ length: (last - first) / 4 + 1 }, (_, word) => first + 4 * word);
const at = (base, ...offsets) => offsets.flat().map((offset) => base + offset);

const ID = words(0xfe0, 0xffc);
const VIC = 0x1014_0000;
const SIC = 0x1000_3000;
const INTERRUPT_STATUS = [...at(VIC, 0, 8), ...at(SIC, 0, 4)];

const anyWord = fc.oneof(fc.nat(0xff), fc.nat(0xffff_ffff), fc.constantFrom(0, 0xffff_ffff));
const writeTo = (addresses, values = anyWord) => fc.tuple(fc.constantFrom(...addresses), values);

/** What to write and what to read. It leaves out the differences that docs/versatile.md lists. */
const DEVICES = {
  "system registers": {
    writes: [
      writeTo(at(0x1000_0000, 0, 4, 8, words(0x20, 0x3c), words(0x44, 0x6c), 0x84, 0x88)),
      writeTo([0x1000_0020], fc.constant(0xa05f)),
      writeTo([0x1000_0040], fc.nat(0xff)),
    ],
    reads: at(0x1000_0000, words(0, 0x90)),
  },
  "interrupt controllers": {
    writes: [
      writeTo(at(VIC, words(0, 0x20), 0x34, words(0x100, 0x13c), words(0x200, 0x23c))),
      writeTo(at(VIC, words(0x0c, 0x1c))),
      writeTo(at(SIC, 8, 12, 0x20, 0x24)),
    ],
    reads: [
      ...at(VIC, words(0x0c, 0x20), 0x34, words(0x100, 0x13c), words(0x200, 0x23c), ID),
      ...at(SIC, 8, 0x20),
    ],
  },
  "vectored priorities": {
    setUp: [
      [VIC + 0x10, 0xff],
      [VIC + 0x34, 0xdd],
      ...words(0, 28).map((to) => [VIC + 0x100 + to, to]),
    ],
    writes: [
      writeTo(at(VIC, 0x18, 0x1c, 0x1c), fc.nat(7).map((source) => 1 << source)),
      writeTo(
        at(VIC, words(0x200, 0x21c)),
        fc.constantFrom(0, ...words(0, 28).map((n) => 32 + n / 4)),
      ),
      writeTo([VIC + 0x30]),
    ],
    reads: [VIC + 0x30],
  },
  "fast interrupts": {
    setUp: [[VIC + 0x10, 0xffff_ffff]],
    writes: [writeTo(at(VIC, 0x0c, 0x18, 0x1c))],
    reads: [VIC + 4],
  },
  "UARTs": {
    writes: [0x101f_1000, 0x101f_2000, 0x101f_3000, 0x1000_9000].flatMap((uart) => [
      writeTo(at(uart, 0, 4, words(0x18, 0x2c), words(0x34, 0x48))),
      writeTo([uart + 0x30], anyWord.map((control) => (control & ~0x80) >>> 0)),
    ]),
    reads: [0x101f_1000, 0x1000_9000].flatMap((uart) => at(uart, words(0, 0x48), ID)),
  },
  "timers": {
    writes: [0x101e_2000, 0x101e_2020, 0x101e_3020].flatMap((timer) => [
      writeTo(at(timer, 0, 0x18), anyWord.map((load) => load || 1)),
      // QEMU rounds the rate of a timer that divides by 256.
      writeTo(at(timer, 4, 8, 8, 12), fc.nat(0xff).map((control) => control & ~8)),
    ]),
    reads: [0x101e_2000, 0x101e_3000].flatMap((timers) => at(timers, words(0, 0x38), ID)),
  },
  "real-time clock": {
    setUp: [[0x101e_8008, 100]],
    writes: [
      writeTo(at(0x101e_8000, 4), fc.constantFrom(50, 1e6)),
      writeTo(at(0x101e_8000, 0x0c, 0x10, 0x1c)),
    ],
    reads: at(0x101e_8000, words(4, 0x1c), ID),
  },
  "GPIO": {
    setUp: words(0, 12).map((index) => [0x101e_4400 + index * 0x400, 0x5a + index]),
    writes: words(0, 12).flatMap((index) => [
      writeTo(at(0x101e_4000 + index * 0x400, words(0, 0x3fc))),
      writeTo(at(0x101e_4000 + index * 0x400, words(0x404, 0x420))),
    ]),
    reads: [0x101e_4000, 0x101e_7000].flatMap((gpio) => at(gpio, 0x3c, words(0x3fc, 0x420), ID)),
  },
};

/** Makes the accesses in a stopped QEMU, through its qtest protocol, and returns what was read. */
async function accessInQemu(accesses) {
  await using qemu = startQemu([
    ...["-M", "versatilepb", "-S", "-display", "none", "-serial", "null"],
    ...["-qtest", "stdio", "-qtest-log", "/dev/null"],
  ]);
  const commands = accesses.map(([address, value]) =>
    value === undefined ? `readl ${address}\n` : `writel ${address} ${value}\n`
  );
  await qemu.write(`${commands.join("")}endianness\n`);
  const replies = await qemu.waitFor("OK little");
  return replies.split("\n").map((reply) => Number(reply.slice("OK ".length)));
}

for (const [name, { setUp = [], writes, reads }] of Object.entries(DEVICES)) {
  testWith(["qemu-system-arm"], `versatilepb agrees with QEMU: ${name}`, async () => {
    const look = [...reads, ...INTERRUPT_STATUS].map((address) => [address]);
    const randomWrites = await fc.sample(fc.oneof(...writes), { seed: 926, numRuns: 300 });
    const accesses = [...setUp, ...look, ...randomWrites.flatMap((write) => [write, ...look])];
    const expected = await accessInQemu(accesses);

    await using machine = await createMachine("versatilepb", { paused: true });
    const history = [];
    for (const [index, [address, value]] of accesses.entries()) {
      if (value !== undefined) {
        history.push(`[${address.toString(16)}] = ${value.toString(16)}`);
        machine.bus.write(address, 4, value);
        continue;
      }
      const actual = machine.bus.read(address, 4);
      if (actual === expected[index]) continue;
      const values = `${actual.toString(16)}, not ${expected[index].toString(16)}`;
      assert.fail(`${history.slice(-8).join("; ")}; [${address.toString(16)}] is ${values}`);
    }
  });
}
