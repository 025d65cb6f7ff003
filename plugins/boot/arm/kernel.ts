import { type BootContext, formatSize, type Image, UserError } from "@backplane/emulator/plugin";
import { BootFile, rawImage } from "../boot_file.ts";
import { matchesAt } from "../bytes.ts";
import { isDeviceTree } from "../device_tree/blob.ts";
import { openUImage, uImageType } from "../format/uimage_container.ts";
import { inspectZImage } from "../format/zimage_header.ts";

/** Where in RAM a kernel goes that names no address. */
const KERNEL_OFFSET = 0x1_0000;
/** Where a `kernel_noload` uImage goes: clear of the place that it unpacks itself to. */
const NO_LOAD_OFFSET = 0x200_0000;

const GZIP_MAGIC = Uint8Array.of(0x1f, 0x8b, 0x08);

/** A kernel that has been placed in memory. */
export interface Kernel {
  readonly linux: boolean;
  readonly entry: bigint;
  /** Its lowest address. */
  readonly start: number;
  /** The address after its highest. */
  readonly end: number;
  /** How much of RAM, from its start, the kernel overwrites as it unpacks itself. */
  readonly footprint: number;
}

/** Reads the file of `-kernel`, and places it. */
export async function loadKernel(ctx: BootContext, path: string): Promise<Kernel> {
  const file = await BootFile.read(ctx, { what: "kernel", path });
  const { segments, entry, linux = false } = await file.parse((bytes) => parseKernel(ctx, bytes));
  let [start, end] = [Infinity, 0];
  for (const segment of segments) {
    ctx.place(file.name, segment);
    start = Math.min(start, segment.at);
    end = Math.max(end, segment.at + (segment.size ?? segment.bytes.length));
  }
  const footprint = linux ? await file.parse(() => checkFootprint(ctx, segments[0].bytes)) : 0;
  return { linux, entry: entry ?? BigInt(start), start, end, footprint };
}

/** A zImage, bare or within a uImage, may fit in RAM and yet have no room to unpack itself. */
function checkFootprint({ machine: { ram } }: BootContext, kernel: Uint8Array): number {
  const footprint = inspectZImage(kernel)?.footprint ?? 0;
  if (footprint <= ram.size) return footprint;
  throw new UserError(
    `too large: it needs ${Math.ceil(footprint / 2 ** 20)} MiB to unpack itself, ` +
      `but RAM is ${formatSize(ram.size)}; give more with -m`,
  );
}

async function parseKernel(ctx: BootContext, bytes: Uint8Array): Promise<Image> {
  const { ram } = ctx.machine;
  const type = uImageType(bytes);
  const defaultAddress = ram.at + (type === "kernel_noload" ? NO_LOAD_OFFSET : KERNEL_OFFSET);
  const { architecture } = ctx.processors[0];
  const image = await ctx.parseImage(bytes, { architecture, defaultAddress, maxSize: ram.size });
  if (image) return image;

  if (type !== undefined) {
    await openUImage(bytes); // The type may be wrong because the header is damaged.
    throw new UserError(`a uImage of type ${type}, not a kernel; make it with mkimage -T kernel`);
  }
  if (isDeviceTree(bytes)) {
    throw new UserError("a device tree or a FIT image, not a program; give a device tree to -dtb");
  }
  if (matchesAt(bytes, GZIP_MAGIC)) {
    ctx.log.warn("the kernel looks like a gzip file, but is run as it is; unpack it first");
  }
  // Nothing tells Linux's uncompressed Image from other raw code, so all of it gets the protocol.
  return { ...rawImage(bytes, defaultAddress), linux: true };
}
