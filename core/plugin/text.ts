import distance from "leven";
import { UserError } from "./user_error.ts";

const SIZE_UNITS = "BKMGT";

/** Formats an address or a register as `0x…`, with at least `digits` digits. */
export function hex(value: number | bigint, digits = 8): string {
  const unsigned = typeof value === "number" && value < 0 ? value >>> 0 : value;
  return `0x${unsigned.toString(16).padStart(digits, "0")}`;
}

/** Parses `4096`, `0x1000`, `4K` or `1.5GiB` into bytes. A bare number counts in `bareUnit`s. */
export function parseSize(text: string, bareUnit = 1): number | undefined {
  const match = /^(0x[\da-f]+|\d+(?:\.\d+)?)\s*(?:(b)|([kmgt])(?:i?b)?)?$/i.exec(text.trim());
  if (!match) return undefined;
  const suffix = (match[2] ?? match[3])?.toUpperCase();
  const bytes = Number(match[1]) * (suffix ? 1024 ** SIZE_UNITS.indexOf(suffix) : bareUnit);
  return bytes <= Number.MAX_SAFE_INTEGER ? Math.ceil(bytes) : undefined;
}

/** Formats a count of bytes in the largest unit that divides it, such as `256 MiB`. */
export function formatSize(bytes: number): string {
  let power = 0;
  while (bytes > 0 && power < SIZE_UNITS.length - 1 && bytes % 1024 ** (power + 1) === 0) power++;
  return power === 0 ? `${bytes} bytes` : `${bytes / 1024 ** power} ${SIZE_UNITS[power]}iB`;
}

/** The end of a message about an unknown name: `; did you mean "x"?`, or "" if none is near. */
export function suggestion(name: string, known: Iterable<string>): string {
  let nearest: string | undefined;
  let least = Math.ceil(name.length / 2) + (name.length > 3 ? 1 : 0);
  for (const candidate of known) {
    const edits = distance(name.toLowerCase(), candidate.toLowerCase());
    if (edits < least) [nearest, least] = [candidate, edits];
  }
  return nearest === undefined ? "" : `; did you mean "${nearest}"?`;
}

/** Decodes a text file in UTF-8 or UTF-16, with or without a byte-order mark. Lines end in `\n`. */
export function decodeText(bytes: Uint8Array): string {
  const encoding = detectEncoding(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/\r\n?/g, "\n");
  } catch {
    const lenient = new TextDecoder(encoding).decode(bytes);
    const line = lenient.slice(0, lenient.indexOf("\ufffd")).split("\n").length;
    throw new UserError(`line ${line} is not valid ${encoding.toUpperCase()}; save it as UTF-8`);
  }
}

/** Without a mark, UTF-16 shows in the zero half of its first character, which is ASCII. */
function detectEncoding([first, second]: Uint8Array): string {
  if (first === 0xff && second === 0xfe || first > 0 && second === 0) return "utf-16le";
  if (first === 0xfe && second === 0xff || first === 0 && second > 0) return "utf-16be";
  return "utf-8";
}

/** Why the host refused a file operation, without Deno's error number and system call. */
export function hostErrorReason(error: unknown): string {
  const message = error instanceof Error ? error.message : String(error);
  const reason = message.replace(/ \(os error \d+\).*/s, "").split("\n")[0];
  return reason.charAt(0).toLowerCase() + reason.slice(1);
}
