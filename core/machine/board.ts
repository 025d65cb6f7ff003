import { Catalogue } from "../plugin/catalogue.ts";
import type { Board } from "../plugin/command.ts";
import { resolveOptions } from "../plugin/options.ts";
import { within } from "../plugin/user_error.ts";
import { assemble } from "./assemble.ts";
import { displayPath, resolvePath } from "./host_files.ts";
import { readManifest } from "./manifest.ts";

export const MANIFEST_EXTENSION = /\.(toml|json)$/i;

/** Reads the board that a manifest describes. `host` is the manifest of the built-in plugins. */
export function readBoard(file: string | URL, host: URL): Board {
  const url = typeof file === "string" ? resolvePath(file) : file;
  const manifest = readManifest(url, host);
  const catalogue = new Catalogue(manifest.plugins ?? {});
  const source = displayPath(url);
  const name = manifest.name ?? source.replace(/.*[/\\]/, "").replace(MANIFEST_EXTENSION, "");
  return {
    name,
    description: manifest.description ?? "",

    async cpuModels() {
      if (!manifest.cpu) return {};
      const { models } = await catalogue.load(["cpu"], manifest.cpu.plugin);
      return Object.fromEntries(Object.entries(models).map(([key, m]) => [key, m.description]));
    },

    async openCharDevice(kind, given = {}) {
      const plugin = await catalogue.load(["chardev"], kind);
      const options = within(kind, () => resolveOptions(plugin.options ?? {}, given));
      return plugin.create({ options });
    },

    createMachine: (options = {}) => assemble({ name, source, manifest, catalogue }, options),
  };
}
