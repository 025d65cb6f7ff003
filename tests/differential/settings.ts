import { type Emulator, TIERS } from "./emulators.ts";

/** Which cases a test runs, and where. */
export interface Settings {
  /** The seed of the first case. Each later case has the next. */
  readonly seed: number;
  readonly cases: number;
  readonly subjects: readonly Emulator[];
}

const DEFAULT_SEED = 1;
const DEFAULT_CASES = 100;

/** Reads DIFFERENTIAL_SEED, DIFFERENTIAL_CASES and DIFFERENTIAL_TIERS (names, with commas). */
export function readSettings(environment = Deno.env.toObject()): Settings {
  const integer = (name: string, fallback: number): number => {
    const text = environment[name] || String(fallback);
    if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
    throw new Error(`${name} is "${text}"; it must be a number from 1 to 999999999`);
  };
  return {
    seed: integer("DIFFERENTIAL_SEED", DEFAULT_SEED),
    cases: integer("DIFFERENTIAL_CASES", DEFAULT_CASES),
    subjects: environment.DIFFERENTIAL_TIERS
      ? environment.DIFFERENTIAL_TIERS.split(",").map(findTier)
      : TIERS,
  };
}

function findTier(name: string): Emulator {
  const tier = TIERS.find((tier) => tier.name === name);
  if (tier) return tier;
  const names = TIERS.map((tier) => tier.name).join(", ");
  throw new Error(`DIFFERENTIAL_TIERS names "${name}"; the tiers are ${names}`);
}
