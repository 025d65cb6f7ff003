import { Buffer } from "node:buffer";
import { projectPath } from "./paths.ts";

/** Long enough for a busy host: it only keeps a hung guest from hanging the tests. */
const DEFAULT_TIMEOUT_MS = 180_000;

/** How much of each stream a failure shows. */
const SHOWN_CHARACTERS = 2000;

/** A program and its arguments. */
export type CommandLine = readonly string[];

export interface StartOptions {
  cwd?: string;
  /** Added to this process's environment. */
  env?: Record<string, string>;
  /** The process is killed after this long, and whatever waits on it fails. */
  timeoutMs?: number;
}

export interface RunOptions extends StartOptions {
  /** Sent through a pipe, which is then closed. Without it, stdin is /dev/null. */
  stdin?: string | Uint8Array;
}

export interface Outcome {
  code: number;
  stdout: string;
  stderr: string;
}

/** A child process to talk to. Disposing of it kills it; prefer `await using`. */
export class RunningProcess implements Disposable, AsyncDisposable {
  /** All that the process has printed so far. */
  stdout = "";
  stderr = "";

  readonly #commandLine: CommandLine;
  readonly #child: Deno.ChildProcess;
  readonly #input?: WritableStreamDefaultWriter<Uint8Array>;
  readonly #chunks: Uint8Array[] = [];
  readonly #status: Promise<Deno.CommandStatus>;
  #changed = Promise.withResolvers<void>();
  #consumed = 0;
  #ended = false;
  #timedOut = false;

  constructor(commandLine: CommandLine, options: StartOptions & { input: "piped" | "null" }) {
    const { cwd, env, input, timeoutMs = DEFAULT_TIMEOUT_MS } = options;
    const [program, ...args] = commandLine;
    this.#commandLine = commandLine;
    this.#child = new Deno.Command(program, {
      args,
      cwd,
      env,
      stdin: input,
      stdout: "piped",
      stderr: "piped",
    }).spawn();
    if (input === "piped") this.#input = this.#child.stdin.getWriter();
    this.#status = this.#supervise(timeoutMs);
  }

  get pid(): number {
    return this.#child.pid;
  }

  /** `stdout` before it was decoded. */
  get stdoutBytes(): Uint8Array {
    return new Uint8Array(Buffer.concat(this.#chunks));
  }

  /** Sends `data` to stdin. A process may end without reading it, so that is no error. */
  async write(data: string | Uint8Array): Promise<void> {
    const bytes = typeof data === "string" ? new TextEncoder().encode(data) : data;
    await this.#input?.write(bytes).catch(() => {});
  }

  async closeInput(): Promise<void> {
    await this.#input?.close().catch(() => {});
  }

  /** Waits for `pattern` on stdout after the previous match. Returns the text up to its end. */
  async waitFor(pattern: string | RegExp): Promise<string> {
    const start = this.#consumed;
    this.#consumed += await this.#waitUntil(pattern, () => this.stdout.slice(start));
    return this.stdout.slice(start, this.#consumed);
  }

  /** Waits for `pattern` anywhere on stderr. */
  async waitForStderr(pattern: string | RegExp): Promise<void> {
    await this.#waitUntil(pattern, () => this.stderr);
  }

  /** Waits for the process to end by itself. */
  async exit(): Promise<Outcome> {
    const { code } = await this.#status;
    if (this.#timedOut) throw this.#failure("timed out");
    return { code, stdout: this.stdout, stderr: this.stderr };
  }

  kill(signal: Deno.Signal = "SIGKILL"): void {
    try {
      this.#child.kill(signal);
    } catch {
      // It has ended already.
    }
  }

  [Symbol.dispose](): void {
    this.kill();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.kill();
    await this.#status;
  }

  async #supervise(timeoutMs: number): Promise<Deno.CommandStatus> {
    const deadline = setTimeout(() => {
      this.#timedOut = true;
      this.kill();
    }, timeoutMs);
    const [status] = await Promise.all([
      this.#child.status,
      this.#collect("stdout"),
      this.#collect("stderr"),
    ]);
    clearTimeout(deadline);
    await this.closeInput();
    this.#ended = true;
    this.#changed.resolve();
    return status;
  }

  async #collect(stream: "stdout" | "stderr"): Promise<void> {
    const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
    for await (const chunk of this.#child[stream]) {
      if (stream === "stdout") this.#chunks.push(chunk);
      this[stream] += decoder.decode(chunk, { stream: true });
      this.#changed.resolve();
      this.#changed = Promise.withResolvers();
    }
    this[stream] += decoder.decode();
  }

  async #waitUntil(pattern: string | RegExp, read: () => string): Promise<number> {
    const expression = typeof pattern === "string" ? new RegExp(RegExp.escape(pattern)) : pattern;
    while (true) {
      const match = expression.exec(read());
      if (match) return match.index + match[0].length;
      if (this.#ended) {
        const how = this.#timedOut ? "timed out" : `exited with ${(await this.#status).code}`;
        throw this.#failure(`${how} before it printed ${Deno.inspect(pattern)}`);
      }
      await this.#changed.promise;
    }
  }

  #failure(what: string): Error {
    return new Error([
      `${this.#commandLine.join(" ")}: ${what}`,
      `stdout: ${this.stdout.slice(-SHOWN_CHARACTERS)}`,
      `stderr: ${this.stderr.slice(-SHOWN_CHARACTERS)}`,
    ].join("\n"));
  }
}

export function start(commandLine: CommandLine, options: StartOptions = {}): RunningProcess {
  return new RunningProcess(commandLine, { ...options, input: "piped" });
}

export async function run(commandLine: CommandLine, options: RunOptions = {}): Promise<Outcome> {
  const { stdin } = options;
  const input = stdin === undefined ? "null" : "piped";
  await using child = new RunningProcess(commandLine, { ...options, input });
  if (stdin !== undefined) await child.write(stdin);
  await child.closeInput();
  return await child.exit();
}

/** Runs a tool that has to succeed, and returns its stdout. */
export async function runTool(commandLine: CommandLine, options?: RunOptions): Promise<string> {
  const { code, stdout, stderr } = await run(commandLine, options);
  if (code !== 0) throw new Error(`${commandLine.join(" ")}: exited with ${code}\n${stderr}`);
  return stdout;
}

/** Runs a long step that has to succeed, and shows all its output on stderr as it comes. */
export async function runAloud(
  [program, ...args]: CommandLine,
  env: Record<string, string> = {},
): Promise<void> {
  const child = new Deno.Command(program, { args, env, stdin: "null", stdout: "piped" }).spawn();
  await child.stdout.pipeTo(Deno.stderr.writable, { preventClose: true });
  const { code } = await child.status;
  if (code !== 0) throw new Error(`${program} ${args.join(" ")}: exited with ${code}`);
}

/** Backplane as a user starts it. */
export const BACKPLANE: CommandLine = [Deno.execPath(), "run", "-A", projectPath("cli.ts")];

/** The oracle, kept from looking for a sound card and complaining on stderr. */
export const QEMU: CommandLine = [
  "qemu-system-arm",
  "-audiodev",
  "none,id=silence",
  "-global",
  "pl041.audiodev=silence",
];

export function startBackplane(args: readonly string[], options?: StartOptions): RunningProcess {
  return start([...BACKPLANE, ...args], options);
}

export function runBackplane(args: readonly string[], options?: RunOptions): Promise<Outcome> {
  return run([...BACKPLANE, ...args], options);
}

export function startQemu(args: readonly string[], options?: StartOptions): RunningProcess {
  return start([...QEMU, ...args], options);
}

export function runQemu(args: readonly string[], options?: RunOptions): Promise<Outcome> {
  return run([...QEMU, ...args], options);
}
