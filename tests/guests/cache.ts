import { createHash } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { projectPath } from "../support/paths.ts";

/** Something that a script of this folder builds into a folder of the cache. */
export interface Recipe {
  name: string;
  /** The files and folders here that decide the result. A change to one builds it anew. */
  inputs: readonly string[];
  /** What else decides it. */
  parameters?: readonly string[];
}

function cacheRoot(): string {
  const userCache = Deno.env.get("XDG_CACHE_HOME") || join(homedir(), ".cache");
  return Deno.env.get("BACKPLANE_CACHE") || join(userCache, "backplane");
}

export function recipePath(name: string): string {
  return projectPath(`tests/guests/${name}`);
}

function filesOf(input: string): string[] {
  if (Deno.statSync(recipePath(input)).isFile) return [input];
  return readdirSync(recipePath(input)).sort().flatMap((name) => filesOf(`${input}/${name}`));
}

/** Where the result of `recipe` is, once it has been built. */
export function cachedPath({ name, inputs, parameters = [] }: Recipe): string {
  const hash = createHash("sha256").update(JSON.stringify(parameters));
  for (const file of inputs.flatMap(filesOf)) {
    hash.update(file).update(Deno.readFileSync(recipePath(file)));
  }
  return join(cacheRoot(), `${name}-${hash.digest("hex").slice(0, 12)}`);
}

/** Calls `build` unless the cache has its result. A half-built result never gets the final name. */
export async function buildOnce(
  recipe: Recipe,
  build: (directory: string) => Promise<void>,
): Promise<string> {
  const path = cachedPath(recipe);
  if (existsSync(path)) return path;
  await Deno.mkdir(cacheRoot(), { recursive: true });
  const partial = await Deno.makeTempDir({ dir: cacheRoot(), prefix: "partial-" });
  try {
    await build(partial);
    // Another run may have built the same in the meantime.
    if (!existsSync(path)) await Deno.rename(partial, path);
  } finally {
    if (existsSync(partial)) await Deno.remove(partial, { recursive: true });
  }
  return path;
}
