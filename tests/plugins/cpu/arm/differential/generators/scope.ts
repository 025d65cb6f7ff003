import { cornerInteger } from "../../../../../differential/corner_values.ts";
import {
  LABEL_PREFIX,
  type Sequence,
  type Statement,
} from "../../../../../differential/program.ts";
import type { Random, Weighted } from "../../../../../differential/random.ts";
import { CONDITIONS, Mode, opposite, REGISTER_NAMES } from "../registers.ts";

export type InstructionSet = "arm" | "thumb";

/** Makes a statement, or nothing if the scope does not allow one of its kind. */
export type Maker = (scope: Scope) => Statement | undefined;

/** A register that is known to point at memory which a case may write, or at which it aborts. */
export interface Pointer {
  readonly register: string;
  /** A power of two that divides it, now and after every update. */
  readonly alignment: number;
  /** Whether no access near it aborts. */
  readonly plain: boolean;
}

/** What the enclosing statements promise and demand. */
export interface Surroundings {
  readonly isa: InstructionSet;
  readonly mode: number;
  /** Registers that may be read but not written: counters, pointers, return addresses. */
  readonly reserved: readonly string[];
  readonly pointers: readonly Pointer[];
  /** Whether sp points at the stack, rather than being one more register. */
  readonly hasStack: boolean;
  /** How many bytes above sp may be written. */
  readonly frameSize: number;
  /** How often a run can come here, at most. */
  readonly repeats: number;
  /** How many statements enclose this one. */
  readonly depth: number;
  /** The length and stride of VFP's short vectors. */
  readonly vector: { readonly length: number; readonly stride: number };
}

/** What holds throughout a case. */
export interface Plan {
  readonly random: Random;
  /** The makers of simple statements, and of those that nest others. */
  readonly simple: Readonly<Record<InstructionSet, Weighted<Maker>>>;
  readonly compound: Weighted<Maker>;
  /** The share of statements that nest others. */
  readonly nesting: number;
  /** About how many statements to make. */
  readonly size: number;
  readonly privileged: boolean;
  /** A high register that collects values before they are overwritten. */
  readonly witness: string;
}

/** What changes as a case is generated. */
interface Progress {
  statements: number;
  labels: number;
  lastWritten: string;
  lastCondition: string;
}

const LOW_REGISTERS = REGISTER_NAMES.slice(0, 8);

/** So many low registers always stay free, for any statement to work with. */
const SPARE_LOW_REGISTERS = 4;
const MOST_REPEATS = 160;
const DEEPEST = 5;

/** A place in a case, and the choices that are safe there. */
export class Scope {
  readonly random: Random;

  private constructor(
    readonly plan: Plan,
    readonly here: Surroundings,
    private readonly progress: Progress,
  ) {
    this.random = plan.random;
  }

  /** The top level of a case. */
  static outermost(plan: Plan): Scope {
    return new Scope(plan, {
      isa: "arm",
      mode: plan.privileged ? Mode.SYSTEM : Mode.USER,
      reserved: [plan.witness],
      pointers: [],
      hasStack: true,
      frameSize: 0,
      repeats: 1,
      depth: 0,
      vector: { length: 1, stride: 1 },
    }, { statements: 0, labels: 0, lastWritten: "r0", lastCondition: "eq" });
  }

  get thumb(): boolean {
    return this.here.isa === "thumb";
  }

  /** Whether the mode has its own sp, lr and SPSR, which a trap may overwrite. */
  get banked(): boolean {
    return this.here.mode !== Mode.USER && this.here.mode !== Mode.SYSTEM;
  }

  /** Whether lr may be overwritten, and will then keep its value. */
  get mayCall(): boolean {
    return !this.banked && this.here.hasStack && !this.here.reserved.includes("lr");
  }

  /** The scope inside a statement. */
  inner(changes: Partial<Surroundings> = {}): Scope {
    const here = { ...this.here, depth: this.here.depth + 1, ...changes };
    return new Scope(this.plan, here, this.progress);
  }

  /** This scope, in which some more registers must keep their values. */
  reserving(...registers: string[]): Scope {
    return this.inner({ depth: this.here.depth, reserved: [...this.here.reserved, ...registers] });
  }

  /** The scope inside a statement that sets up a pointer. */
  pointing(pointer: Pointer): Scope {
    return this.reserving(pointer.register).inner({ pointers: [...this.here.pointers, pointer] });
  }

  /** Up to `longest` random statements. */
  sequence(longest = 4): Sequence {
    return Array.from({ length: this.random.between(1, longest) }, () => this.statement());
  }

  /** As many statements as the plan has left. */
  remainder(): Sequence {
    const statements = [this.statement()];
    while (this.progress.statements < this.plan.size) statements.push(this.statement());
    return statements;
  }

  statement(): Statement {
    const { random, plan, here } = this;
    const mayNest = this.progress.statements++ < plan.size && here.depth < DEEPEST;
    for (;;) {
      const nest = mayNest && random.chance(plan.nesting);
      const made = random.weighted(nest ? plan.compound : plan.simple[here.isa])(this);
      if (made) return made;
    }
  }

  /** The registers that ordinary instructions may write. */
  free(registers = this.thumb ? LOW_REGISTERS : REGISTER_NAMES): string[] {
    const { reserved, hasStack } = this.here;
    return registers.filter((name) =>
      name !== "pc" && !reserved.includes(name) && !(name === "sp" && hasStack)
    );
  }

  /** A register to write, other than some. */
  destination(...others: string[]): string {
    const choices = this.free().filter((name) => !others.includes(name));
    return this.progress.lastWritten = this.#pickRelated(choices, 0.2);
  }

  /** A register to read, other than some and the PC. Often it holds the latest result. */
  source(...others: string[]): string {
    const all = this.thumb ? LOW_REGISTERS : REGISTER_NAMES.slice(0, 15);
    return this.#pickRelated(all.filter((name) => !others.includes(name)), 0.35);
  }

  /** A `source`, or now and then the PC. */
  sourceOrPc(): string {
    return this.random.chance(0.05) ? "pc" : this.source();
  }

  /** A register that can be reserved for long: no trap overwrites it, and enough are left. */
  keeper(): string | undefined {
    const lowIsScarce = this.free(LOW_REGISTERS).length <= SPARE_LOW_REGISTERS;
    const candidates = REGISTER_NAMES.slice(lowIsScarce ? 8 : 0, this.thumb ? 8 : 13);
    const choices = this.free(candidates);
    return choices.length > 0 ? this.random.pick(choices) : undefined;
  }

  /** A condition. Compilers emit runs of one, and of its opposite. */
  condition(): string {
    const { lastCondition } = this.progress;
    return this.progress.lastCondition = this.random.weighted([
      [2, lastCondition],
      [1, opposite(lastCondition)],
      [4, this.random.pick(CONDITIONS)],
    ]);
  }

  /** The suffix of an instruction that may be conditional. */
  when(): string {
    return !this.thumb && this.random.chance(0.3) ? this.condition() : "";
  }

  /** How often a new loop may repeat, which is 1 when there is no room for one. */
  iterations(): number {
    const wish = this.random.pick([2, 3, 4, 7, 9, 12, 20, 40]);
    return Math.min(wish, Math.floor(MOST_REPEATS / this.here.repeats));
  }

  label(): string {
    return `${LABEL_PREFIX}${this.progress.labels++}`;
  }

  /** An unsigned 32-bit corner value. */
  word(): number {
    return Number(cornerInteger(this.random, 32));
  }

  #pickRelated(choices: string[], probability: number): string {
    const { lastWritten } = this.progress;
    const related = choices.includes(lastWritten) && this.random.chance(probability);
    return related ? lastWritten : this.random.pick(choices);
  }
}
