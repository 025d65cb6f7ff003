import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { projectPath } from "../../support/paths.ts";
import { BACKPLANE, start } from "../../support/process.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { testWith } from "../../support/tools.ts";
import { guest } from "../command/system/guests.ts";

const quote = (word) => `'${word.replaceAll("'", `'\\''`)}'`;

/** Runs Backplane in a pty, between two readings of the terminal's mode. */
function inTerminal(dir, args) {
  const script = dir.write(
    "session.sh",
    `ulimit -c 0
    trap : INT QUIT
    echo "before $(stty -g)"
    sh -c 'echo "pid $$."; exec "$@"' sh ${[...BACKPLANE, ...args].map(quote).join(" ")}
    code=$?
    : >${quote(dir.path("ended"))}
    echo "exit $code after $(stty -g)"`,
  );
  const command = ["script", "-qec", `exec sh ${quote(script)}`, "/dev/null"];
  const terminal = start(command, { env: { SHELL: "/bin/sh" } });
  return Object.assign(terminal, {
    signal: (name) => Deno.kill(Number(/pid (\d+)\./.exec(terminal.stdout)[1]), name),
    /** Checks that the mode was restored, and gives the exit code. */
    async restored() {
      const { stdout } = await terminal.exit();
      const [, code, after] = /exit (\d+) after (\S+)/.exec(stdout);
      assert.equal(after, /before (\S+)/.exec(stdout)[1]);
      return Number(code);
    },
  });
}

function terminalTest(name, body) {
  testWith(["script", "stty"], name, async () => {
    using dir = scratchDirectory();
    await body(dir);
  });
}

terminalTest("each key goes to the guest at once, Ctrl-C too, until Ctrl-a x", async (dir) => {
  await using terminal = inTerminal(dir, [...guest(dir, "echo"), "-nographic"]);
  await terminal.waitFor(">");
  for (const key of "a\x03\x1a\x1c\x13\x16\x04\x7f\r") {
    await terminal.write(key);
    assert.equal(await terminal.waitFor(key), key);
  }
  await terminal.write("\nz");
  assert.equal(await terminal.waitFor("z"), "\r\nz");
  await terminal.write("\x01x");
  assert.equal(await terminal.restored(), 0);
  assert.match(terminal.stdout, /z\r\nexit/);
});

terminalTest("Ctrl-C ends the emulator under -serial stdio", async (dir) => {
  await using terminal = inTerminal(dir, [...guest(dir, "echo"), "-serial", "stdio"]);
  await terminal.waitFor(">");
  await terminal.write("\x03");
  assert.equal(await terminal.restored(), 0);
  assert.match(terminal.stdout, /terminating on SIGINT/);
});

terminalTest("the monitor is behind Ctrl-a c", async (dir) => {
  await using terminal = inTerminal(dir, guest(dir, "echo"));
  await terminal.waitFor(">");
  await terminal.write("\x01cinfo statux\x7fs\r");
  await terminal.waitFor("VM status: running");
  await terminal.write("\x01c@");
  await terminal.waitFor("@");
  await terminal.write("\x01cq\r");
  assert.equal(await terminal.restored(), 0);
});

terminalTest("the firmware waits on a terminal, and powers off when told", async (dir) => {
  await using terminal = inTerminal(dir, ["-M", "versatilepb"]);
  await terminal.waitFor("backplane> ");
  await terminal.write("poweroff\r");
  assert.equal(await terminal.restored(), 0);
});

for (const [signal, code] of [["SIGTERM", 0], ["SIGHUP", 0], ["SIGQUIT", 131], ["SIGALRM", 142]]) {
  terminalTest(`the terminal is restored after ${signal}`, async (dir) => {
    await using terminal = inTerminal(dir, guest(dir, "deaf"));
    await terminal.waitFor(">");
    terminal.signal(signal);
    assert.equal(await terminal.restored(), code);
  });
}

terminalTest("a terminal that has stalled cannot hold the emulator", async (dir) => {
  await using terminal = inTerminal(dir, guest(dir, "flood"));
  await terminal.waitFor("yyy");
  terminal.kill("SIGSTOP");
  await sleep(300);
  terminal.signal("SIGTERM");
  for (let polls = 0; !existsSync(dir.path("ended")); polls++) {
    assert.ok(polls < 1000, "it is still running");
    await sleep(100);
  }
  terminal.kill("SIGCONT");
  assert.equal(await terminal.restored(), 0);
});

terminalTest("the terminal is restored after bad input", async (dir) => {
  await using terminal = inTerminal(dir, ["-M", "versatilepb", "-kernel", dir.path("missing")]);
  assert.equal(await terminal.restored(), 1);
});

const CRASHES = {
  "throws": 'throw new Error("broken plugin")',
  "throws outside the machine": 'setTimeout(() => { throw new Error("broken plugin"); })',
  "exits": 'console.error("broken plugin"), Deno.exit(1)',
};

for (const [how, statement] of Object.entries(CRASHES)) {
  terminalTest(`the terminal is restored when a plugin ${how}`, async (dir) => {
    dir.write(
      "crash.ts",
      `export default { kind: "device", api: 1, create(ctx) {
        const timer = ctx.timer("crash", () => { ${statement}; });
        ctx.onReset(() => timer.after(1e6));
      } };`,
    );
    const board = dir.write(
      "board.json",
      JSON.stringify({
        include: [projectPath("machines/versatilepb.toml")],
        device: { crash: { plugin: "./crash.ts" } },
      }),
    );
    await using terminal = inTerminal(dir, ["-M", board]);
    assert.equal(await terminal.restored(), 1);
    assert.match(terminal.stdout, /broken plugin/);
  });
}
