import assert from "node:assert/strict";
import * as fc from "fast-check";
import { AddressSpace } from "../../../core/memory/address_space.ts";
import { trackDirtyPages } from "../../../core/memory/dirty_log.ts";
import { Heap } from "../../../core/memory/heap.ts";

function spaceWith(...regions) {
  const space = new AddressSpace(new Heap(1 << 20));
  const mappings = regions.map(({ kind = "ram", handler, target, priority = 0, ...rest }, n) => {
    const backing = { kind, handler, target, host: space.heap.allocate(rest.size) };
    return { name: `region${n}`, priority, backing, ...rest };
  });
  for (const mapping of mappings) space.add(mapping);
  return { space, mappings };
}

Deno.test("an address is answered by the highest priority, and then the latest region", async () => {
  const region = fc.record({
    at: fc.nat(48),
    size: fc.integer({ min: 1, max: 24 }),
    priority: fc.nat(2),
  });
  await fc.assert(
    fc.property(fc.array(region, { maxLength: 6 }), (regions) => {
      const { space, mappings } = spaceWith(...regions);
      for (let address = 0; address < 80; address++) {
        const over = mappings.filter(({ at, size }) => address >= at && address < at + size);
        const top = over.findLast(({ priority }) =>
          over.every((other) => other.priority <= priority)
        );
        assert.equal(space.hostAddress(address), top && top.backing.host + address - top.at);
      }
    }),
    { seed: 1, numRuns: 60 },
  );
});

Deno.test("an alias shows its target, follows a remap, and leads nowhere in a loop", () => {
  const { space, mappings } = spaceWith(
    { at: 0x1000, size: 0x1000 },
    { kind: "alias", at: 0x8000, size: 0x100, target: 0x1800 },
    { kind: "alias", at: 0x9000, size: 0x100, target: 0xa000 },
    { kind: "alias", at: 0xa000, size: 0x100, target: 0x9000 },
  );
  space.write(0x8004, 4, 0xcafef00d);
  assert.equal(space.read(0x1804, 4), 0xcafef00d);
  space.move(mappings[0], 0x1004);
  assert.equal(space.read(0x8008, 2), 0xf00d);
  space.move(mappings[0], undefined);
  assert.equal(space.read(0x8008, 2), undefined);
  assert.equal(space.read(0x9000, 4), undefined);
});

Deno.test("ROM ignores the bus's writes, but takes a loader's", () => {
  const { space } = spaceWith({ kind: "rom", at: 0, size: 16 });
  assert.ok(space.program(0, Uint8Array.of(1, 2)));
  assert.ok(space.write(0, 2, 0xffff));
  assert.equal(space.read(0, 2), 0x201);
});

Deno.test("DMA crosses RAM, a device and a hole, and reports the hole", () => {
  const writes = [];
  const handler = {
    read: (offset) => 0x11111111 * (1 + offset / 4),
    write: (...access) => void writes.push(access),
  };
  const { space } = spaceWith({ at: 0, size: 4 }, { kind: "io", at: 4, size: 8, handler }, {
    at: 14,
    size: 2,
  });
  assert.equal(space.writeBytes(2, Uint8Array.from({ length: 14 }, (_, n) => n + 1)), false);
  assert.deepEqual(writes, [[0, 4, 0x06050403], [4, 4, 0x0a090807]]);
  const back = new Uint8Array(14).fill(0xff);
  assert.equal(space.readBytes(2, back), false);
  assert.equal(back.toHex(), "0102111111112222222200000d0e");
});

Deno.test("a device whose DMA reaches itself gets a bus error, not a stack overflow", () => {
  const { space } = spaceWith({
    kind: "io",
    at: 0,
    size: 4,
    handler: { read: () => space.read(0, 4) },
  });
  assert.equal(space.read(0, 4), undefined);
});

Deno.test("a dirty log starts with every page, and then has those that were written", () => {
  const { space } = spaceWith({ at: 0x10000, size: 0x8000 });
  const log = trackDirtyPages(space, 0x11000, 0x4000);
  assert.deepEqual(log.take(), [0x11000, 0x12000, 0x13000, 0x14000]);
  assert.deepEqual(log.take(), []);
  space.write(0x12ffe, 4, 1);
  space.write(0x15000, 4, 1);
  assert.deepEqual(log.take(), [0x12000, 0x13000]);
  log.close();
  space.write(0x12000, 4, 1);
  assert.deepEqual(log.take(), []);
});
