import { deviceByte } from "./system.ts";

export default {
  kind: "device",
  api: 1,
  create(ctx) {
    ctx.io({ size: 0x1000 }, {
      read: (offset) =>
        [3, 2, 1, 0].reduce((high, lane) => high << 8 | deviceByte(offset + lane), 0),
      write() {},
    });
  },
};
