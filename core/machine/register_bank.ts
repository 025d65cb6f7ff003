import type { Log } from "../plugin/base.ts";
import type { IoHandler, Register } from "../plugin/device.ts";
import { hex } from "../plugin/text.ts";

interface Cell {
  readonly name: string;
  readonly register: Register;
  readonly index: number;
}

/** Serves a region from its registers' declarations. */
export function registerBank(
  registers: Readonly<Record<string, Register>>,
  { width, log }: { width: number; log: Log },
): IoHandler {
  const cells = new Map<number, Cell>();
  for (const [name, register] of Object.entries(registers)) {
    for (let index = 0; index < (register.count ?? 1); index++) {
      const offset = register.offset + index * width;
      const clash = cells.get(offset);
      if (clash) throw new RangeError(`${name} and ${clash.name} are both at ${hex(offset, 3)}`);
      cells.set(offset, { name, register, index });
    }
  }

  function readCell(offset: number): number {
    const cell = cells.get(offset);
    if (cell?.register.read) return cell.register.read(cell.index);
    log.guestError(cell ? `read of write-only ${cell.name}` : `no register at ${hex(offset, 3)}`);
    return 0;
  }

  function writeCell(offset: number, value: number): void {
    const cell = cells.get(offset);
    if (cell?.register.write) cell.register.write(value, cell.index);
    else {log.guestError(
        cell ? `write to read-only ${cell.name}` : `no register at ${hex(offset, 3)}`,
      );}
  }

  const cellMask = 2 ** (8 * width) - 1;
  return {
    read(offset, size) {
      const lane = offset % width;
      let value = (readCell(offset - lane) & cellMask) >>> 8 * lane;
      for (let done = width - lane; done < size; done += width) {
        value |= (readCell(offset + done) & cellMask) << 8 * done;
      }
      return value;
    },
    write(offset, size, value) {
      const lane = offset % width;
      writeCell(offset - lane, (value << 8 * lane & cellMask) >>> 0);
      for (let done = width - lane; done < size; done += width) {
        writeCell(offset + done, (value >>> 8 * done & cellMask) >>> 0);
      }
    },
  };
}

/** Presents a device whose values are big-endian on the bus's little-endian byte lanes. */
export function bigEndian(handler: IoHandler): IoHandler {
  return {
    read(offset, size) {
      const value = handler.read(offset, size);
      return value === undefined ? undefined : swapBytes(value, size);
    },
    write: (offset, size, value) => handler.write(offset, size, swapBytes(value, size)),
  };
}

function swapBytes(value: number, size: number): number {
  const word = value << 24 | (value & 0xff00) << 8 | value >>> 8 & 0xff00 | value >>> 24;
  return word >>> 32 - 8 * size;
}
