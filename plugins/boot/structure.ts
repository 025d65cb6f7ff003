import { UserError } from "@backplane/emulator/plugin";

/** The order of bytes within a field. */
export type ByteOrder = "little" | "big";

const FIELD_SIZES = { u8: 1, u16: 2, u32: 4, u64: 8 } as const;

/** An unsigned integer, or a count of bytes to pass over. */
type FieldType = keyof typeof FIELD_SIZES | number;

type Layout = Readonly<Record<string, FieldType>>;

type Values<Fields extends Layout> = {
  [Name in keyof Fields as Fields[Name] extends number ? never : Name]: Fields[Name] extends "u64"
    ? bigint
    : number;
};

/** A binary structure of named fields, packed in the order of their declaration. */
export class Structure<const Fields extends Layout> {
  readonly size: number = 0;
  readonly #title: string;
  readonly #fields: { name: string; offset: number; size: number }[] = [];

  /** `title` names the structure in messages, such as "the ELF header". */
  constructor(title: string, layout: Fields) {
    this.#title = title;
    for (const [name, type] of Object.entries(layout)) {
      const size = typeof type === "number" ? type : FIELD_SIZES[type];
      if (typeof type !== "number") this.#fields.push({ name, offset: this.size, size });
      this.size += size;
    }
  }

  read(file: Uint8Array, order: ByteOrder, at = 0): Values<Fields> {
    const bytes = extract(file, { what: this.#title, at, size: this.size });
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    const little = order === "little";
    const values: Record<string, number | bigint> = {};
    for (const { name, offset, size } of this.#fields) {
      if (size === 1) values[name] = view.getUint8(offset);
      else if (size === 2) values[name] = view.getUint16(offset, little);
      else if (size === 4) values[name] = view.getUint32(offset, little);
      else values[name] = view.getBigUint64(offset, little);
    }
    return values as Values<Fields>;
  }

  /** Encodes the fields into `bytes`, whose skipped parts stay as they are. */
  write(values: Values<Fields>, order: ByteOrder, bytes = new Uint8Array(this.size)): Uint8Array {
    for (const { name, offset, size } of this.#fields) {
      const value = (values as Record<string, number | bigint>)[name];
      bytes.set(encodeInteger(value, { size, order }), offset);
    }
    return bytes;
  }
}

/** The low `size` bytes of an integer. */
export function encodeInteger(
  value: number | bigint,
  { size, order }: { size: number; order: ByteOrder },
): Uint8Array {
  const bytes = new Uint8Array(size);
  for (let i = 0, rest = BigInt(value); i < size; i++, rest >>= 8n) bytes[i] = Number(rest & 0xffn);
  return order === "little" ? bytes : bytes.reverse();
}

/** A part of a file that one of its headers promises. */
export function extract(
  file: Uint8Array,
  { what, at, size }: { what: string; at: number; size: number },
): Uint8Array {
  if (at + size > file.length) {
    throw new UserError(
      `truncated: ${what} needs ${at + size} bytes, but there are ${file.length}`,
    );
  }
  return file.subarray(at, at + size);
}
