import { runAloud } from "./process.ts";
import { isInstalled } from "./tools.ts";

/** What a command needs in front of it to run as root. */
function asRoot(): string[] {
  if (Deno.uid() === 0) return [];
  if (!isInstalled("sudo")) throw new Error("that takes root, and there is no sudo");
  return Deno.stdin.isTerminal() ? ["sudo"] : ["sudo", "--non-interactive"];
}

async function install(packages: readonly string[]): Promise<void> {
  if (!isInstalled("apt-get")) throw new Error("this system has no apt-get");
  const apt = [
    ...asRoot(),
    ...["env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"],
    ...["-o", "Acquire::Retries=3", "-o", "DPkg::Lock::Timeout=120", "-o", "Dpkg::Use-Pty=0"],
  ];
  console.error(`Installing ${packages.join(", ")}.`);
  // One source that cannot be reached fails the update, though the others may be enough.
  await runAloud([...apt, "update"]).catch((error) => console.error(error.message));
  await runAloud([...apt, "install", "--yes", "--no-install-recommends", ...packages]);
}

/** Installs the Debian package of each program that is missing, or says why it cannot. */
export async function requirePrograms(packageOf: Readonly<Record<string, string>>): Promise<void> {
  const missing = Object.keys(packageOf).filter((program) => !isInstalled(program));
  const packages = [...new Set(missing.map((program) => packageOf[program]))];
  if (packages.length === 0) return;
  try {
    await install(packages);
  } catch (cause) {
    throw new Error(`cannot install ${packages.join(", ")}: ${(cause as Error).message}`);
  }
}
