/**
 * An instruction set in which every word is valid: it seeds a generator of random IR. Together the
 * instructions use all of the builder, so a program of random words is a property test of it.
 */
import { generator } from "./generator.ts";

export const PAGE = 0x1000;
/** A program straddles the boundary between the first two pages. */
export const PROGRAM_WORDS = 48;
export const PROGRAM_START = PAGE - 2 * PROGRAM_WORDS;
export const DATA_START = 2 * PAGE;
/** Two pages of data, then a read-only page, a device, and a hole. */
export const DATA_PAGES = 5;

const BINARY = "add sub mul and or xor shl shrU shrS rotr divS divU".split(" ");
const COMPARISONS = "eq ne ltS ltU leS leU gtS gtU geS geU".split(" ");
const CORNERS = [0, 0, 1, 1, -1, 2, 4, 31, 32, 255, -4096, 4095, 0x7fffffff, -0x80000000];

/** Declares the state, through a CPU's context or the reference's stand-in for one. */
export function declareState(ctx, addressType) {
  const numbered = (name, type, length) =>
    Array.from({ length }, (_, n) => ctx.slot(name + n, type));
  const i64 = numbered("q", "i64", 2);
  const halves = [0, 4].map((offset) =>
    ctx.subSlot(`half${offset}`, "i32", { slot: i64[0], offset })
  );
  const pointers = [ctx.slot("sp", addressType, { stack: true }), ctx.slot("pointer", addressType)];
  const [link, faults, float] = [
    ctx.slot("link", addressType),
    ctx.slot("faults", "i32"),
    ctx.slot("f", "f64"),
  ];
  const vector = ctx.slot("v", "v128");
  const i32 = [...numbered("r", "i32", 5), ...halves];
  const all = [...i32, ...i64, ...pointers, link, faults, float, vector];
  return { i32, i64, pointers, link, faults, float, vector, all, addressType };
}

/** Describes the instruction `word`, which lies `at` bytes from the start of the first page. */
export function describe(ir, word, { at, state, helpers }) {
  let random = generator(word);
  const [below, pick, chance] = ["below", "pick", "chance"].map((name) => (argument) =>
    random[name](argument)
  );
  const { addressType } = state;
  const widen = (value) => addressType === "i32" ? value : ir.apply("i64.extend_i32_u", value);
  const inProgram = (index) => ir.pc(PROGRAM_START + 4 * index - at);

  /** Each arm has its own generator, since the reference builds only the arm that it takes. */
  function when(test, ...arms) {
    const seeds = [random.word(), random.word(), random.word()];
    ir.when(test, ...arms.map((arm, n) => arm && (() => (random = generator(seeds[n]), arm()))));
    random = generator(seeds[2]);
  }

  function value(type, depth = 2) {
    const other = type === "i32" ? "i64" : "i32";
    switch (below(depth === 0 ? 3 : 11)) {
      case 0:
        return ir.constant(type, pick(CORNERS));
      case 1:
      case 2:
        return ir.get(pick(state[type]));
      case 3:
        return ir.select(condition(depth - 1), value(type, depth - 1), value(type, depth - 1));
      case 4: {
        const name = type === "i32"
          ? "i32.wrap_i64"
          : pick(["i64.extend_i32_s", "i64.extend_i32_u"]);
        return ir.apply(name, value(other, depth - 1));
      }
      case 5:
        return type === "i32" ? condition(depth - 1) : ir.swapBytes(value(type, depth - 1));
      case 6:
        return type === addressType ? ir.pc(below(64)) : ir.not(value(type, depth - 1));
      default:
        return ir[pick(BINARY)](
          value(type, depth - 1),
          chance(2) ? pick(CORNERS) : value(type, depth - 1),
        );
    }
  }

  function condition(depth = 1) {
    const type = pick(["i32", "i32", "i64"]);
    return ir[pick(COMPARISONS)](
      value(type, depth),
      chance(2) ? pick(CORNERS) : value(type, depth),
    );
  }

  /** True about once in 2 to 64 times, as the first register keeps changing. */
  function sometimes() {
    const mixed = ir.shrU(ir.mul(ir.get(state.i32[0]), 0x9e3779b1), 20);
    return ir[pick(["eq", "eq", "ne"])](ir.and(mixed, (2 << below(6)) - 1), 0);
  }

  function access(type) {
    const size = pick(type === "i32" ? [1, 2, 4, 4, 4, 4] : [1, 4, 8, 8]);
    return {
      type,
      size,
      level: 0,
      signed: chance(2),
      alignment: chance(4) ? size : 1,
      bigEndian: chance(4),
    };
  }

  function assign() {
    const type = pick(["i32", "i32", "i64"]);
    const slot = pick(state[type].slice(type === "i32" ? 1 : 0));
    ir.put(slot, chance(2) ? value(type) : ir.add(ir.get(slot), value(type)));
  }

  function transfer() {
    const base = ir.get(pick(state.pointers));
    const loaded = [];
    // Only stores or only loads, so that running the instruction again does no harm.
    const [stores, loads] = chance(2) ? [1 + below(3), 0] : [0, 1 + below(3)];
    for (let n = 0; n < stores + loads; n++) {
      const type = pick(["i32", "i32", "i64"]);
      const address = ir.add(base, chance(16) ? below(16) : 4 * below(8) - 8);
      if (n < stores) ir.store(access(type), address, value(type, 1));
      else loaded.push([pick(state[type].slice(1)), ir.load(access(type), address)]);
    }
    for (const [slot, result] of loaded) ir.put(slot, result);
  }

  function point() {
    const slot = pick(state.pointers);
    const noise = ir.and(ir.get(state.i32[0]), pick([0, 0x3c, 0xffc, 0x3f]));
    const page = chance(6) ? below(DATA_PAGES) : below(2);
    ir.put(slot, ir.add(ir.pc(DATA_START + page * PAGE - 32 * below(2) + 8 - at), widen(noise)));
  }

  function rewriteCode() {
    const word32 = { type: "i32", size: 4, level: 0 };
    const target = inProgram(below(PROGRAM_WORDS));
    if (chance(2)) ir.put(state.i32[1], ir.load(word32, target));
    else {when(ir.eq(ir.and(ir.get(state.i32[0]), 0x1ff), 0), () =>
        ir.store(word32, target, value("i32")));}
  }

  function floatOrVector() {
    const input = value("i32", 1);
    if (chance(2)) {
      const sum = ir.add(ir.mul(ir.get(state.float), 0.5), ir.apply("f64.convert_i32_s", input));
      ir.put(state.float, sum);
      return ir.put(state.i32[2], ir.apply("i32.trunc_sat_f64_s", sum));
    }
    const whole = { type: "v128", size: 16, level: 0 };
    const address = ir.get(pick(state.pointers));
    if (chance(3)) return ir.store(whole, address, ir.get(state.vector));
    const old = chance(2) ? ir.load(whole, address) : ir.get(state.vector);
    const sum = ir.apply("i32x4.add", old, ir.apply("i32x4.splat", input));
    ir.put(state.vector, sum);
    ir.put(state.i32[3], ir.apply(`i32x4.extract_lane.${below(4)}`, sum));
  }

  function call(target) {
    ir.put(state.link, ir.pc(4));
    ir.call(target, ir.pc(4));
  }

  function computedTarget() {
    const index = ir.and(ir.shrU(ir.get(state.i32[0]), below(8)), pick([1, 3, 7]));
    return ir.add(inProgram(below(PROGRAM_WORDS - 8)), widen(ir.shl(index, 2)));
  }

  const someTarget = () => inProgram(below(PROGRAM_WORDS));
  const stir = () => ir.put(state.i32[0], ir.add(ir.get(state.i32[0]), 2 * below(500) + 1));
  const kinds = [
    [10, assign],
    [7, transfer],
    [3, point],
    [5, stir],
    [3, () => when(chance(2) ? sometimes() : condition(), assign, chance(2) ? assign : undefined)],
    [1, () => when(sometimes(), transfer)],
    [1, () => (assign(), when(sometimes(), () => when(condition(), assign), assign))],
    [6, () => (chance(2) && stir(), when(sometimes(), () => ir.jump(someTarget())))],
    [2, () => (stir(), call(chance(4) ? computedTarget() : someTarget()))],
    [2, () => (stir(), when(sometimes(), () => ir.return(ir.get(state.link))))],
    [1, () => (stir(), ir.jump(computedTarget()))],
    [1, rewriteCode],
    [2, floatOrVector],
    [
      1,
      () =>
        when(
          sometimes(),
          () => ir.put(state.i32[4], ir.invoke(helpers.mix, value("i32"), value("i64"))),
        ),
    ],
    [
      1,
      () =>
        when(
          ir.eq(ir.and(ir.get(state.i32[0]), 0xff), 0),
          () => chance(2) ? ir.invoke(helpers.remap) : ir.leave(someTarget()),
        ),
    ],
  ];
  pick(kinds.flatMap(([weight, kind]) => new Array(weight).fill(kind)))();
}
