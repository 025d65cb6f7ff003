import { PAGE_MASK } from "../memory/heap.ts";
import type { IntegerType } from "../plugin/ir.ts";
import { RUNTIME_FRAME_CHARGE } from "./budget.ts";
import { ExitField } from "./cold/bytecode.ts";
import { interpreter } from "./cold/interpreter.ts";
import { BUCKET_MASK, Cell, NEAR_JUMP_RANGE, SiteField, SiteKind, UnitField } from "./records.ts";
import { type RuntimeParts, RuntimeScope } from "./runtime_scope.ts";
import { Code } from "./wasm/code.ts";
import * as w from "./wasm/expressions.ts";
import { type Import, type Linkage, ModuleBuilder, type Signature } from "./wasm/module.ts";

/** What translated code asks of the engine. Addresses come as two halves. */
export interface Services {
  /** Translates the code at an address: the unit's header, or 0 to have the stack unwound. */
  translate(low: number, high: number): number;
  /** A unit's countdown has reached zero. */
  unitIsHot(unit: number): void;
  /** A region's patience with its exits has run out. */
  exitsAreHot(site: number): void;
  /** An indirect jump reached a unit outside its group, `distance` bytes from its own page. */
  jumpedTo(jump: number, unit: number, distance: number): void;
  /** Returns where the value can be read, or 0 if the instruction is abandoned. */
  load(low: number, high: number, info: number): number;
  /** Stores the scratch cell, or returns 0 if the instruction is abandoned. */
  store(low: number, high: number, info: number): number;
}

/** The functions that all of a CPU's translated code stands on. */
export interface Runtime extends Required<Linkage> {
  /** The signature of everything in the table: runs `unit` at `pc`, and returns where it got to. */
  readonly unitSignature: Signature;
  readonly scope: RuntimeScope;
  /** Runs from the `pc` slot while the budget is above `floor`. */
  readonly run: (floor: number) => void;
  /** Runs a confined unit at the `pc` slot. */
  readonly runConfined: (unit: number) => void;
  /** For regions: `resume(site, page)` takes an exit; the others are as in `Services`. */
  readonly resume: Import;
  readonly load: Import;
  readonly store: Import;
}

export function createRuntime(parts: RuntimeParts, services: Services): Runtime {
  const { state, heap } = parts;
  const address = state.addressType;
  const unitSignature: Signature = { parameters: ["i32", address], result: address };
  const module = new ModuleBuilder(unitSignature);
  const service = (run: Import["run"], arity: number, result?: "i32"): Import => (
    { parameters: new Array(arity).fill("i32"), result, run }
  );
  const load = service(services.load, 3, "i32");
  const store = service(services.store, 3, "i32");
  const imports = {
    translate: module.import(service(services.translate, 2, "i32")),
    unitIsHot: module.import(service(services.unitIsHot, 1)),
    exitsAreHot: module.import(service(services.exitsAreHot, 1)),
    jumpedTo: module.import(service(services.jumpedTo, 3)),
    load: module.import(load),
    store: module.import(store),
    helpers: state.helpers.map((helper) => module.import(helper)),
  };
  const first = module.nextFunction;
  const scope = new RuntimeScope(parts, {
    ...imports,
    interpret: first,
    find: first + 1,
    followJump: first + 2,
  });

  function define(name: string, signature: Signature, body: (code: Code) => w.Expression): void {
    const code = new Code(signature.parameters);
    w.emit(code, body(code));
    module.define({ ...signature, name, code });
  }
  const signature = (parameters: IntegerType[], result?: IntegerType): Signature => ({
    parameters,
    result,
  });
  define("interpret", unitSignature, (code) => interpreter(code, scope));
  define("find", signature([address], "i32"), (code) => find(code, scope));
  define(
    "followJump",
    signature(["i32", address, address], "i32"),
    (code) => followJump(code, scope),
  );
  define("resume", unitSignature, (code) => resume(code, scope));
  define("run", signature(["i32"]), (code) => run(code, scope));
  define(
    "runConfined",
    signature(["i32"]),
    () => scope.setPc(w.call(first, parameter(0), scope.pc)),
  );

  const { functions, table } = module.instantiate({ memory: heap.memory });
  const [, , , resumeAt, runFrom, runConfined] = functions;
  return {
    memory: heap.memory,
    table,
    unitSignature,
    scope,
    run: runFrom,
    runConfined,
    resume: { ...unitSignature, run: resumeAt },
    load,
    store,
  };
}

function parameter(index: number): w.Local {
  return { index };
}

/** `find(pc)`: the unit at an address, translated if need be; 0 if the stack has to be unwound. */
function find(code: Code, scope: RuntimeScope): w.Expression {
  const { cache, state } = scope.parts;
  const pc = parameter(0);
  const [host, unit] = [w.local(code), w.local(code)];
  const isFound = w.op(
    "i32.and",
    w.op("i32.eq", w.load(unit, UnitField.Host), host),
    w.op("i32.eq", w.load(unit, UnitField.Mode), w.load(0, state.mode.host)),
  );
  return [
    w.set(
      host,
      scope.fetchEntry(pc),
    ),
    w.when(
      host,
      w.set(host, w.add(host, w.op("i32.and", scope.low(pc), PAGE_MASK))),
      w.set(unit, w.load(w.op("i32.and", host, BUCKET_MASK), cache.buckets)),
      w.loop(
        "chain",
        w.when(isFound, w.give(unit)),
        w.when(
          w.load(unit, UnitField.Host),
          w.set(unit, w.load(unit, UnitField.Next)),
          w.go("chain"),
        ),
      ),
    ),
    w.call(scope.functions.translate, scope.low(pc), scope.high(pc)),
  ];
}

/** `followJump(jump, page, pc)`: as `find`, and learns the targets of an indirect jump. */
function followJump(code: Code, scope: RuntimeScope): w.Expression {
  const [jump, page, pc] = [0, 1, 2].map(parameter);
  const [unit, distance] = [w.local(code), w.local(code)];
  const isNear = w.op("i32.lt_u", w.add(distance, NEAR_JUMP_RANGE), 2 * NEAR_JUMP_RANGE);
  const isNew = w.op("i32.ne", w.load(unit, UnitField.JumpGroup), w.load(jump, ExitField.Extra));
  return [
    w.set(unit, w.call(scope.functions.find, pc)),
    w.set(distance, w.sub(scope.low(pc), scope.low(page))),
    w.when(
      unit,
      w.when(
        w.op("i32.and", isNear, isNew),
        w.call(scope.functions.jumpedTo, jump, unit, distance),
      ),
    ),
    unit,
  ];
}

/** `resume(site, page)`: goes on from an exit of a region. */
function resume(code: Code, scope: RuntimeScope): w.Expression {
  const { cells, state } = scope.parts;
  const { find, followJump, interpret, exitsAreHot } = scope.functions;
  const [site, page] = [0, 1].map(parameter);
  const [unit, patience, pc] = [w.local(code), w.local(code), w.local(code, state.addressType)];
  const depth = w.local(code);
  const found = (header: w.Expression): w.Expression => scope.setUnit(unit, pc, header);
  const linked = [
    w.set(unit, w.load(site, SiteField.Link)),
    w.rarely(
      w.op("i32.ne", w.load(unit, UnitField.Host), scope.hostOfCode(pc)),
      found(w.call(find, pc)),
      w.store(site, SiteField.Link, unit),
    ),
  ];
  const counted = [
    w.increase(0, cells + Cell.RegionExits, 1),
    w.increase(site, SiteField.Hits, 1),
    w.set(patience, w.load(site, SiteField.Patience)),
    w.increase(patience, 0, -1),
    w.rarely(w.isZero(w.load(patience)), w.call(exitsAreHot, site)),
  ];
  // Each inlined call is finished as a call, or its return would unwind the stack under it.
  const goOn = (isCold: boolean): w.Expression => [
    w.set(depth, w.load(site, SiteField.Depth)),
    w.when(w.isZero(depth), isCold ? w.tailCall(interpret, unit, pc) : scope.tail(unit, pc)),
    scope.spend(RUNTIME_FRAME_CHARGE),
    w.set(pc, isCold ? w.call(interpret, unit, pc) : scope.invoke(unit, pc)),
    w.go("returned"),
  ];
  const byKind: Record<SiteKind, w.Expression> = {
    [SiteKind.Budget]: [
      w.when(w.isZero(w.load(0, cells + Cell.Exact)), w.give(pc)),
      w.when(w.op("i32.le_s", scope.budget, 0), w.give(pc)),
      found(w.call(find, pc)),
      w.tailCall(interpret, unit, pc),
    ],
    [SiteKind.Return]: [
      // A callee may skip a frame, as some assembly does. If that was inlined, ours is still wanted.
      w.when(w.isZero(w.load(site, SiteField.Depth)), w.give(pc)),
      w.when(w.op("i32.le_s", scope.budget, 0), w.give(pc)),
      found(w.call(find, pc)),
      scope.tail(unit, pc),
    ],
    [SiteKind.Remapped]: [found(w.call(find, pc)), goOn(false)],
    [SiteKind.Branch]: [linked, counted, goOn(false)],
    [SiteKind.Indirect]: [
      w.set(page, pc),
      w.set(pc, scope.pc),
      found(w.call(followJump, w.load(site, SiteField.Jump), page, pc)),
      counted,
      goOn(false),
    ],
    [SiteKind.Retry]: [linked, counted, goOn(true)],
  };
  return [
    scope.spend(w.load(site, SiteField.Count)),
    w.set(pc, scope.offset(page, w.load(site, SiteField.Offset))),
    w.block("returned", w.cases(w.load(site, SiteField.Kind), Object.values(byKind))),
    w.loop(
      "outwards",
      scope.spend(-RUNTIME_FRAME_CHARGE),
      w.when(w.op("i32.le_s", scope.budget, 0), w.give(pc)),
      found(w.call(find, pc)),
      w.set(depth, w.sub(depth, 1)),
      w.when(w.isZero(depth), scope.tail(unit, pc)),
      scope.spend(RUNTIME_FRAME_CHARGE),
      w.set(pc, scope.invoke(unit, pc)),
      w.go("outwards"),
    ),
    w.unreachable,
  ];
}

/** `run(floor)`: the bottom of the stack, to which a guest's return goes if no call is waiting. */
function run(code: Code, scope: RuntimeScope): w.Expression {
  const floor = parameter(0);
  const [unit, pc] = [w.local(code), w.local(code, scope.parts.state.addressType)];
  return [
    w.set(pc, scope.pc),
    w.block(
      "done",
      w.loop(
        "next",
        w.set(unit, w.call(scope.functions.find, pc)),
        w.when(w.isZero(unit), w.go("done")),
        w.when(w.op("i32.lt_s", scope.budget, w.load(unit, UnitField.Length)), w.go("done")),
        w.set(pc, scope.invoke(unit, pc)),
        w.increase(0, scope.parts.cells + Cell.Unwinds, 1),
        w.when(w.op("i32.gt_s", scope.budget, floor), w.go("next")),
      ),
    ),
    scope.setPc(pc),
  ];
}
