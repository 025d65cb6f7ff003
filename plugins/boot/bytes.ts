/** Rounds up to a multiple of `alignment`. */
export function alignUp(value: number, alignment: number): number {
  return Math.ceil(value / alignment) * alignment;
}

/** Joins byte arrays, padding each with zeros to a multiple of `alignment`. */
export function concatenate(parts: readonly Uint8Array[], alignment = 1): Uint8Array {
  const size = parts.reduce((sum, part) => sum + alignUp(part.length, alignment), 0);
  const whole = new Uint8Array(size);
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += alignUp(part.length, alignment);
  }
  return whole;
}

/** Whether `pattern` stands in `bytes` at an offset. */
export function matchesAt(bytes: Uint8Array, pattern: Uint8Array, offset = 0): boolean {
  return pattern.every((byte, i) => bytes[offset + i] === byte);
}

/** Text as UTF-8, ended by a zero byte. */
export function zeroTerminated(text: string): Uint8Array {
  return new TextEncoder().encode(`${text}\0`);
}
