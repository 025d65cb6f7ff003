import { parse as parseToml, TomlError } from "smol-toml";
import { decodeText } from "../plugin/text.ts";
import { UserError, within } from "../plugin/user_error.ts";
import { displayPath, readHostFile, resolvePath } from "./host_files.ts";
import { checkManifest, checkManifestFile, type Manifest } from "./manifest_schema.ts";

const MAX_FILE_SIZE = 1 << 20;
const MAX_INCLUDE_DEPTH = 16;
const MAX_NESTING = 32;

type Table = Record<string, unknown>;

/**
 * Reads a manifest and what it includes, over the host's manifest. A file is merged once, where it
 * is first named. Paths in the result are URLs.
 */
export function readManifest(file: URL, host: URL): Manifest {
  const seen = new Set<string>();
  let merged: Table = {};

  function include(url: URL, includers: readonly string[]): void {
    const where = displayPath(url);
    if (includers.includes(url.href)) throw new UserError(`${where}: includes itself`);
    if (includers.length > MAX_INCLUDE_DEPTH) {
      throw new UserError(`${where}: includes are nested over ${MAX_INCLUDE_DEPTH} deep`);
    }
    if (seen.has(url.href)) return;
    seen.add(url.href);
    const bytes = readHostFile(url, { what: "manifest", maxSize: MAX_FILE_SIZE });
    const part = within(where, () => parse(decodeText(bytes), url));
    for (const path of part.include ?? []) {
      include(findInclude(path, { url, host }), [...includers, url.href]);
    }
    const { name: _name, description: _description, ...inherited } = part;
    merged = merge(merged, includers.length === 0 ? part : inherited);
  }

  include(host, []);
  include(file, []);
  return within(displayPath(file), () => checkManifest(merged));
}

/** What is not beside the manifest is looked for among the built-in boards. */
function findInclude(path: string, { url, host }: { url: URL; host: URL }): URL {
  const candidates = [resolvePath(path, url), resolvePath(path, new URL("..", host))];
  return candidates.find(exists) ?? candidates[0];
}

function exists(url: URL): boolean {
  try {
    return Deno.statSync(url).isFile;
  } catch {
    return false;
  }
}

function parse(text: string, url: URL): Partial<Manifest> {
  const part = parseSyntax(text, /\.json$/i.test(url.pathname));
  checkNesting(part, 0);
  checkManifestFile(part);
  for (const urls of Object.values(part.plugins ?? {})) {
    for (const name in urls) urls[name] = resolvePath(urls[name], url).href;
  }
  const devices = [part.device, part.firmware?.device].flatMap((all) => Object.values(all ?? {}));
  for (const entry of [part.cpu, part.boot, ...devices]) {
    if (entry?.plugin) entry.plugin = resolvePlugin(entry.plugin, url);
  }
  if (part.firmware?.image) part.firmware.image = resolvePath(part.firmware.image, url).href;
  return part;
}

function checkNesting(value: unknown, depth: number): void {
  if (typeof value !== "object" || value === null) return;
  if (depth > MAX_NESTING) throw new UserError(`tables are nested over ${MAX_NESTING} deep`);
  for (const inner of Object.values(value)) checkNesting(inner, depth + 1);
}

function parseSyntax(text: string, isJson: boolean): unknown {
  try {
    return isJson ? JSON.parse(text) : parseToml(text);
  } catch (error) {
    const reason = (error as Error).message.split("\n")[0];
    if (!(error instanceof TomlError)) throw new UserError(reason);
    throw new UserError(`line ${error.line}: ${reason.replace("Invalid TOML document: ", "")}`);
  }
}

/** Turns a plugin's path into a URL, and leaves a name as it is. */
export function resolvePlugin(specifier: string, base?: URL): string {
  if (/^(npm|jsr|https?|data):/.test(specifier)) {
    throw new UserError(`"${specifier}": plugins from registries and URLs are not supported`);
  }
  const isPath = /[/\\]|\.m?[jt]s$/.test(specifier) && !specifier.startsWith("file:");
  return isPath ? resolvePath(specifier, base).href : specifier;
}

/** Merges tables key by key. Any other value of `over` replaces that of `under`. */
export function merge<Result extends Table>(under: Result, over: Table): Result {
  const entries = new Map(Object.entries(under));
  for (const [key, value] of Object.entries(over)) {
    const old = entries.get(key);
    entries.set(key, isTable(old) && isTable(value) ? merge(old, value) : value);
  }
  return Object.fromEntries(entries) as Result;
}

function isTable(value: unknown): value is Table {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
