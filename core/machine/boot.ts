import type { BootPlugin, Segment } from "../plugin/boot.ts";
import type { AnyOptions, Catalogue } from "../plugin/catalogue.ts";
import { resolveOptions } from "../plugin/options.ts";
import type { Processor } from "../plugin/processor.ts";
import { formatSize, hex } from "../plugin/text.ts";
import { UserError } from "../plugin/user_error.ts";
import type { Chassis } from "./chassis.ts";
import { readHostFile } from "./host_files.ts";

const MAX_FIRMWARE_SIZE = 64 << 20;

/** Runs boot plugins, and keeps what they place, to write it again at each reset. */
export class Booter {
  readonly #chassis: Chassis;
  readonly #catalogue: Catalogue;
  readonly #processors: readonly Processor[];

  constructor(chassis: Chassis, parts: { catalogue: Catalogue; processors: readonly Processor[] }) {
    this.#chassis = chassis;
    this.#catalogue = parts.catalogue;
    this.#processors = parts.processors;
  }

  async run(name: string, plugin: BootPlugin<AnyOptions>, given: AnyOptions): Promise<void> {
    const context = this.#chassis.mount(name, resolveOptions(plugin.options ?? {}, given));
    await plugin.create({
      ...context,
      request: this.#chassis.options.boot ?? {},
      processors: this.#processors,
      readFile: (path, limits) => Promise.try(readHostFile, path, limits),
      parseImage: async (bytes, loaderContext) => {
        for (const loader of await this.#catalogue.loadAll("loader")) {
          const image = await loader.parse(bytes, loaderContext);
          if (image) return image;
        }
      },
      place: (label, segment) => this.#place(label, segment),
    });
  }

  /** Places a board's own firmware, and starts the first CPU there. */
  startFirmware({ image, at }: { image: string; at: number }): void {
    const bytes = readHostFile(new URL(image), { what: "firmware", maxSize: MAX_FIRMWARE_SIZE });
    this.#place("the firmware", { at, bytes });
    this.#chassis.mount("firmware image", {}).onReset(() => this.#processors[0]?.jump(BigInt(at)));
  }

  #place(name: string, { at, bytes, size = bytes.length }: Segment): void {
    if (size === 0) return;
    const { space, images, ram } = this.#chassis;
    const span = (start: number, length: number): string =>
      `${hex(start)}-${hex(start + length - 1)}`;
    if (!space.isMemory(at, size)) {
      throw new UserError(
        `${name} (${span(at, size)}) does not fit in memory: ` +
          `RAM is ${formatSize(ram.size)} at ${hex(ram.at)}`,
      );
    }
    const other = images.find((image) => image.at < at + size && at < image.at + image.size);
    if (other) {
      throw new UserError(
        `${name} (${span(at, size)}) overlaps ${other.name} (${span(other.at, other.size)})`,
      );
    }
    images.push({ name, at, size });
    this.#chassis.onRestore(() => {
      space.program(at, bytes);
      if (size > bytes.length) {
        space.program(at + bytes.length, new Uint8Array(size - bytes.length));
      }
    });
  }
}
