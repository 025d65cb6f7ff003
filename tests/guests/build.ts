/** `deno task guests [NAME…]`: builds guests into the cache, and prints where they are. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { requirePrograms } from "../support/install.ts";
import { runAloud } from "../support/process.ts";
import { buildOnce, recipePath } from "./cache.ts";
import { ARMV5_KERNEL, Guest, type GuestName, guestRecipe, GUESTS } from "./guest.ts";

/** Programs, and the Debian packages that bring them. */
const GUEST_TOOLS = { "apt-get": "apt", "dpkg-deb": "dpkg", "cpio": "cpio", "gzip": "gzip" };
const KERNEL_TOOLS = {
  "arm-linux-gnueabi-gcc": "gcc-arm-linux-gnueabi",
  "bc": "bc",
  "bison": "bison",
  "flex": "flex",
  "g++": "g++", // unlike gcc, it depends on the host's C headers
  "make": "make",
  "perl": "perl",
  "xz": "xz-utils",
};

/** The folder of a kernel that the environment offers, or else of one built here. */
async function armv5Kernel(): Promise<string> {
  const offered = Deno.env.get("BACKPLANE_ARMV5_KERNEL");
  if (offered) {
    if (existsSync(join(offered, "zImage"))) return offered;
    throw new Error(`BACKPLANE_ARMV5_KERNEL: there is no zImage in ${offered}`);
  }
  return await buildOnce(ARMV5_KERNEL, async (directory) => {
    await requirePrograms(KERNEL_TOOLS);
    console.error("Building the ARMv5 kernel, once. It takes about 12 minutes on two cores.");
    await runAloud(["bash", recipePath("make-kernel.sh"), directory]);
  });
}

export async function buildGuest(name: GuestName): Promise<Guest> {
  await buildOnce(guestRecipe(name), async (directory) => {
    const [architecture, ...packages] = GUESTS[name];
    await requirePrograms(GUEST_TOOLS);
    const env = { BACKPLANE_ARMV5_KERNEL: await armv5Kernel() };
    console.error(`Building the guest ${name}.`);
    await runAloud(
      ["bash", recipePath("make-guest.sh"), architecture, directory, ...packages],
      env,
    );
  });
  return new Guest(name);
}

if (import.meta.main) {
  try {
    for (const name of Deno.args.length > 0 ? Deno.args : ["armel"]) {
      if (!Object.hasOwn(GUESTS, name)) {
        throw new Error(`"${name}" is not one of ${Object.keys(GUESTS).join(", ")}`);
      }
      console.log((await buildGuest(name as GuestName)).directory);
    }
  } catch (error) {
    console.error(`guests: ${(error as Error).message}`);
    Deno.exit(1);
  }
}
