import assert from "node:assert/strict";
import { type Case, type Inputs, linesOf, type Sequence, statement } from "./program.ts";
import { Random } from "./random.ts";
import { type Judge, shrink } from "./shrink.ts";

function caseOf(code: Sequence, runs: Inputs[] = [{}]): Case {
  return { code, runs, premises: { mode: 1n } };
}

const plain = (...lines: string[]) => lines.map((line) => statement(line));
const noise = (count: number) => plain(...Array.from({ length: count }, (_, i) => `noise ${i}`));
const lines = ({ code }: Case) => linesOf([code]);

function failsIf(fails: (candidate: Case) => boolean): Judge {
  return (candidates) => Promise.resolve(candidates.map(fails));
}

function failsWith(...culprits: string[]): Judge {
  return failsIf((candidate) => culprits.every((line) => lines(candidate).includes(line)));
}

Deno.test("shrinking keeps just the statements that fail together", async () => {
  const code = [...noise(20), ...plain("a"), ...noise(30), ...plain("b"), ...noise(5)];
  assert.deepEqual(lines(await shrink(caseOf(code), failsWith("a", "b"))), ["a", "b"]);
});

Deno.test("shrinking keeps one of two causes that each suffice", async () => {
  const code = [...plain("bad"), ...noise(9), ...plain("bad")];
  assert.deepEqual(lines(await shrink(caseOf(code), failsWith("bad"))), ["bad"]);
});

Deno.test("shrinking never parts an instruction from its set-up", async () => {
  const code = [...noise(3), statement("point", "store")];
  assert.deepEqual(lines(await shrink(caseOf(code), failsWith("store"))), ["point", "store"]);
});

Deno.test("shrinking takes away the loops that do not matter, and only those", async () => {
  const loop = (name: string, body: Sequence) => [statement(`${name}:`, body, `b ${name}`)];
  const code = loop("outer", [...noise(4), ...loop("middle", loop("inner", plain("x", "bad")))]);
  assert.deepEqual(lines(await shrink(caseOf(code), failsWith("bad"))), ["bad"]);
  assert.deepEqual(
    lines(await shrink(caseOf(code), failsWith("bad", "b middle"))),
    ["middle:", "bad", "b middle"],
  );
});

Deno.test("shrinking leaves a statement inside the one that it depends on", async () => {
  const code = [{ parts: ["point p", plain("use p", "other")], dependents: /\bp\b/ }];
  assert.deepEqual(lines(await shrink(caseOf(code), failsWith("use p"))), ["point p", "use p"]);
  assert.deepEqual(lines(await shrink(caseOf(code), failsWith("other"))), ["other"]);
});

Deno.test("shrinking drops runs and inputs, but no premise, and never the last run", async () => {
  const original = caseOf(noise(3), [{ a: 1n, b: 1n }, { a: 2n, b: 7n, c: 3n }, { b: 3n }]);
  assert.deepEqual(
    await shrink(original, failsIf(({ runs }) => runs.some(({ b }) => b === 7n))),
    caseOf([], [{ b: 7n }]),
  );
  assert.deepEqual(await shrink(original, failsIf(() => true)), caseOf([], [{}]));
});

Deno.test("a case of which nothing can go comes back whole", async () => {
  const original = caseOf(noise(4), [{ a: 1n }]);
  assert.deepEqual(await shrink(original, failsIf(() => false)), original);
});

Deno.test("shrinking needs only the first failure of a batch, as when an emulator crashes", async () => {
  const crashing: Judge = async (candidates) => {
    const verdicts = await failsWith("a", "b")(candidates);
    return verdicts.slice(0, verdicts.indexOf(true) + 1);
  };
  const code = [...noise(20), ...plain("a"), ...noise(30), ...plain("b")];
  assert.deepEqual(lines(await shrink(caseOf(code), crashing)), ["a", "b"]);
});

Deno.test("any tree shrinks to its culprits, in few batches", async () => {
  for (let seed = 1; seed <= 40; seed++) {
    const random = new Random(seed);
    let leaves = 0;
    const grow = (depth: number): Sequence =>
      Array.from(
        { length: random.between(2, 5) },
        () =>
          depth < 3 && random.chance(0.4)
            ? statement("begin", grow(depth + 1), "end")
            : statement(`leaf ${leaves++}`),
      );
    const code = grow(0);
    const chosen = [...new Set([0, 1, 2].map(() => random.below(leaves)))].sort((a, b) => a - b);
    const culprits = chosen.map((n) => `leaf ${n}`);
    let batches = 0;
    const shortest = await shrink(caseOf(code), (candidates) => {
      batches++;
      return failsWith(...culprits)(candidates);
    });
    assert.deepEqual(lines(shortest), culprits, `seed ${seed}`);
    assert.ok(batches <= 8, `seed ${seed} took ${batches} batches`);
  }
});
