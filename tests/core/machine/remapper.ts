/** A test device: ROM that a register moves over RAM, a dirty log, DMA and a bus error. */
export default {
  kind: "device",
  api: 1,
  create(ctx) {
    const log = ctx.dirtyLog(0x4_0000, 0x4000);
    ctx.registers({ size: 0x10 }, {
      OVERLAY: { offset: 0, write: (at) => rom.move(at || undefined) },
      DIRTY: {
        offset: 4,
        read: () => log.take().reduce((mask, at) => mask | 1 << (at >> 12 & 3), 0),
      },
      PATCH: { offset: 8, write: (at) => ctx.bus.writeBytes(at, Uint8Array.of(100)) },
    });
    const rom = ctx.memory({ name: "rom", size: 0x1000, readOnly: true });
    rom.write(0, Uint8Array.of(5));
  },
};
