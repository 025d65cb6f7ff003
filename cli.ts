import { launch } from "./core/machine/launch.ts";
import project from "./deno.json" with { type: "json" };

Deno.exit(
  await launch(Deno.args, {
    version: project.version,
    boards: new URL("machines/", import.meta.url),
    host: new URL("machines/parts/host.toml", import.meta.url),
  }),
);
