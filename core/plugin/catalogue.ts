import { API_VERSION, type OptionSpec } from "./base.ts";
import type { BootPlugin, LoaderPlugin } from "./boot.ts";
import type { CharDevicePlugin } from "./chardev.ts";
import type { CommandPlugin } from "./command.ts";
import type { CpuPlugin } from "./cpu.ts";
import type { DevicePlugin } from "./device.ts";
import type { MonitorPlugin } from "./monitor.ts";
import { suggestion } from "./text.ts";
import { UserError } from "./user_error.ts";

/** The kernel checks a plugin's options by their declarations, and needs no more of their types. */
export type AnyOptions = Record<string, unknown>;

interface PluginsByKind {
  boot: BootPlugin<AnyOptions>;
  chardev: CharDevicePlugin<AnyOptions>;
  command: CommandPlugin;
  cpu: CpuPlugin<AnyOptions>;
  device: DevicePlugin<AnyOptions>;
  loader: LoaderPlugin;
  monitor: MonitorPlugin;
}

export type PluginKind = keyof PluginsByKind;

/** The URL of each plugin's module, by kind and name. */
export type PluginUrls = { readonly [Kind in PluginKind]?: Readonly<Record<string, string>> };

/** Imports the plugins that manifests name, when they are first needed. */
export class Catalogue {
  readonly #urls: PluginUrls;

  constructor(urls: PluginUrls) {
    this.#urls = urls;
  }

  /** Imports a plugin of one of some kinds, by its name or its `file:` URL. */
  async load<Kind extends PluginKind>(
    kinds: readonly Kind[],
    specifier: string,
  ): Promise<PluginsByKind[Kind] & { options?: Record<string, OptionSpec> }> {
    const url = specifier.startsWith("file:") ? specifier : this.#find(kinds, specifier);
    const plugin = await importDefault(url);
    if (!kinds.includes(plugin?.kind as Kind)) {
      throw new UserError(`the default export of ${url} is not a ${kinds[0]} plugin`);
    }
    if (plugin?.api !== API_VERSION) {
      throw new UserError(`${url} is for plugin API ${plugin?.api}, and this is ${API_VERSION}`);
    }
    return plugin as PluginsByKind[Kind] & { options?: Record<string, OptionSpec> };
  }

  /** Imports every plugin of a kind, in the manifests' order. */
  loadAll<Kind extends PluginKind>(kind: Kind): Promise<PluginsByKind[Kind][]> {
    return Promise.all(Object.keys(this.#urls[kind] ?? {}).map((name) => this.load([kind], name)));
  }

  #find(kinds: readonly PluginKind[], name: string): string {
    const known = new Map(kinds.flatMap((kind) => Object.entries(this.#urls[kind] ?? {})));
    const url = known.get(name);
    if (url !== undefined) return url;
    throw new UserError(`unknown ${kinds[0]} "${name}"${suggestion(name, known.keys())}`);
  }
}

async function importDefault(url: string): Promise<{ kind?: unknown; api?: unknown } | undefined> {
  try {
    return (await import(url)).default;
  } catch (error) {
    const reason = error instanceof Error ? error.message.split("\n")[0] : String(error);
    throw new UserError(`cannot load the plugin ${url}: ${reason}`, { cause: error });
  }
}
