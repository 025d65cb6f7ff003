import assert from "node:assert/strict";
import * as fc from "fast-check";
import loadWabt from "wabt";
import { Emitter } from "../../../core/translator/ir/emitter.ts";
import { Block, Ending, Kind, Node } from "../../../core/translator/ir/graph.ts";
import { operation, OPERATIONS } from "../../../core/translator/ir/operations.ts";
import { print } from "../../../core/translator/ir/print.ts";
import "../../../core/translator/ir/vector_operations.ts";
import { verify } from "../../../core/translator/ir/verify.ts";

const wabt = await loadWabt();
const newEmitter = () => new Emitter({ addressType: "i32", simplifies: true });

/** A module whose one function applies an operation, assembled from its name by another tool. */
function assemble({ name, stem, parameters, result }) {
  const instruction = stem === "select" ? stem : name.replace(/\.(\d+)$/, " $1");
  const operands = parameters.map((_, n) => `local.get ${n}`).join(" ");
  const text = `(func (export "f") (param ${
    parameters.join(" ")
  }) (result ${result}) ${operands} ${instruction})`;
  const module = wabt.parseWat(name, text);
  module.validate();
  const { buffer } = module.toBinary({});
  module.destroy();
  return buffer;
}

Deno.test("each operation has the opcode and the types that WebAssembly gives its name", () => {
  for (const each of OPERATIONS) {
    assert.deepEqual([...assemble(each).slice(-each.code.length - 1, -1)], each.code, each.name);
  }
});

Deno.test("constants fold to what WebAssembly computes", async () => {
  const corner = fc.constantFrom(
    0n,
    1n,
    -1n,
    31n,
    32n,
    63n,
    64n,
    1n << 31n,
    1n << 63n,
    (1n << 31n) - 1n,
  );
  const operand = fc.oneof(corner, fc.bigInt({ min: -(1n << 63n), max: 1n << 63n }));
  const pairs = await fc.sample(fc.tuple(operand, operand), { seed: 1, numRuns: 200 });
  let folded = 0;
  for (const each of OPERATIONS) {
    if (
      each.parameters.length > 2 ||
      [...each.parameters, each.result].some((type) => type[0] !== "i")
    ) continue;
    const { f } = new WebAssembly.Instance(new WebAssembly.Module(assemble(each))).exports;
    const valueOf = (node) => node.type === "i32" ? node.number : node.wide;
    for (const pair of pairs) {
      const emit = newEmitter();
      const operands = each.parameters.map((type, n) => emit.literal(type, pair[n]));
      const result = emit.pure(each, ...operands);
      if (result.kind !== Kind.Constant) continue;
      assert.equal(valueOf(result), f(...operands.map(valueOf)), `${each.name} ${pair}`);
      folded++;
    }
  }
  assert.ok(folded > 5000);
});

function unit(build) {
  const emit = newEmitter();
  const blocks = [emit.block];
  const input = emit.append(new Node(Kind.Get, "i32", { name: "r0", type: "i32" }));
  build(emit, input, blocks);
  blocks.forEach((block, index) => block.index = index);
  return blocks;
}

Deno.test("the printer names values, slots and blocks", () => {
  const blocks = unit((emit, input) => {
    emit.block.end(Ending.Jump, emit.pure(operation("i32.xor"), input, emit.address(0x400)), []);
  });
  verify(blocks);
  assert.equal(
    print(blocks),
    "b0:\n  v0 = get r0\n  v1 = i32.add page, 0x400\n  v2 = i32.xor v0, v1\n  jump v2",
  );
});

Deno.test("the verifier refuses mixed types, an open block and a value from the wrong path", () => {
  assert.throws(() => verify(unit(() => {})), /no ending/);
  const mixed = unit((emit, input) => {
    emit.block.end(Ending.Jump, emit.pure(operation("i64.mul"), input, input), []);
  });
  assert.throws(() => verify(mixed), /found i32 where i64 is needed/);
  const leaked = unit((emit, input, blocks) => {
    blocks.push(new Block(), new Block());
    emit.block.end(Ending.Branch, input, blocks.slice(1));
    emit.block = blocks[1];
    const inArm = emit.pure(operation("i32.clz"), input);
    for (const arm of blocks.slice(1)) arm.end(Ending.Jump, inArm, []);
  });
  assert.throws(() => verify(leaked), /block 2: .* may not be defined/);
});
