import { isUserError, UserError } from "@backplane/emulator/plugin";
import type { BootContext, Image } from "@backplane/emulator/plugin";

/** Debugging information can make an ELF file far larger than the RAM that it loads into. */
const MAX_EXCESS_SIZE = 256 << 20;

type FileRequest = { what: string; path: string; maxSize?: number };

/** A file that the user named, which every message about it names too. */
export class BootFile {
  /** Its role and its path, such as `kernel "zImage"`. */
  readonly name: string;
  readonly bytes: Uint8Array;

  private constructor(name: string, bytes: Uint8Array) {
    this.name = name;
    this.bytes = bytes;
  }

  static async read(
    ctx: BootContext,
    { what, path, maxSize = ctx.machine.ram.size + MAX_EXCESS_SIZE }: FileRequest,
  ): Promise<BootFile> {
    const name = `${what} ${JSON.stringify(path)}`;
    const bytes = await ctx.readFile(path, { what, maxSize });
    if (bytes.length === 0) throw new UserError(`${name} is empty`);
    return new BootFile(name, bytes);
  }

  /** Runs a parser on the contents, and blames this file for what it refuses. */
  async parse<Result>(parser: (bytes: Uint8Array) => Result | Promise<Result>): Promise<Result> {
    try {
      return await parser(this.bytes);
    } catch (error) {
      throw isUserError(error) ? new UserError(`${this.name}: ${error.message}`) : error;
    }
  }
}

/** A file of no known format: all of it goes to one address, and starts there. */
export function rawImage(bytes: Uint8Array, at: number): Image {
  return { segments: [{ at, bytes }], entry: BigInt(at) };
}
