import type { Output } from "../plugin/component.ts";
import { suggestion } from "../plugin/text.ts";
import { UserError } from "../plugin/user_error.ts";

interface Input {
  /** How many of the outputs wired to it are high. */
  drivers: number;
  readonly changed: (level: boolean) => void;
}

class WireOutput implements Output {
  level = false;
  readonly inputs: Input[] = [];

  set(level: boolean): void {
    if (Boolean(level) === this.level) return;
    this.level = !this.level;
    const high = this.level;
    for (const input of this.inputs) {
      input.drivers += high ? 1 : -1;
      if (input.drivers === (high ? 1 : 0)) input.changed(high);
    }
  }

  raise(): void {
    this.set(true);
  }

  lower(): void {
    this.set(false);
  }
}

/** The inputs and outputs of a machine's components, and the wires between them. */
export class Wiring {
  readonly #inputs = new Map<string, Map<string, Input>>();
  readonly #outputs = new Map<string, Map<string, WireOutput>>();

  addComponent(component: string): void {
    if (this.#inputs.has(component)) throw new UserError(`the name "${component}" is taken`);
    this.#inputs.set(component, new Map());
    this.#outputs.set(component, new Map());
  }

  addInput(component: string, pin: string, changed: (level: boolean) => void): void {
    this.#inputs.get(component)!.set(pin, { drivers: 0, changed });
  }

  addOutput(component: string, pin: string): Output {
    const output = new WireOutput();
    this.#outputs.get(component)!.set(pin, output);
    return output;
  }

  /** Wires an output to the input that `target` names, as `component.pin`. */
  connect(component: string, pin: string, target: string): void {
    const outputs = this.#outputs.get(component)!;
    const output = outputs.get(pin);
    if (!output) throw new UserError(`no such output; ${component} has ${listPins(outputs)}`);
    const [, receiver, inputPin] = /^([^.]*)\.?(.*)$/s.exec(target)!;
    const inputs = this.#inputs.get(receiver);
    if (!inputs) {
      throw new UserError(`there is no "${receiver}"${suggestion(receiver, this.#inputs.keys())}`);
    }
    const input = inputs.get(inputPin);
    if (!input) {
      throw new UserError(`"${target}" does not exist; ${receiver} has ${listPins(inputs)}`);
    }
    output.inputs.push(input);
  }

  /** Lowers every wire without telling anyone, since every component is being reset too. */
  reset(): void {
    for (const pins of this.#outputs.values()) for (const pin of pins.values()) pin.level = false;
    for (const pins of this.#inputs.values()) for (const pin of pins.values()) pin.drivers = 0;
  }
}

function listPins(pins: ReadonlyMap<string, unknown>): string {
  const groups = Map.groupBy(pins.keys(), (pin) => pin.replace(/\[\d+\]$/, ""));
  const spans = [...groups.values()].map((all) =>
    all.length > 1 ? `${all[0]} to ${all.at(-1)}` : all[0]
  );
  return spans.join(", ") || "none";
}
