/**
 * Signals that would kill the process with the terminal still raw, and their numbers. Those that
 * ask for an orderly end (SIGINT, SIGTERM and SIGHUP) are left to whoever runs the machine.
 */
const FATAL_SIGNALS: readonly [Deno.Signal, number][] = [
  ["SIGQUIT", 3],
  ["SIGABRT", 6],
  ["SIGUSR2", Deno.build.os === "linux" ? 12 : 31],
  ["SIGALRM", 14],
  ["SIGXCPU", 24],
  ["SIGVTALRM", 26],
];

/**
 * Passes each key on stdin through at once and unechoed, if stdin is a terminal, and returns what
 * undoes that. The terminal still turns a line feed into a new line, for guests that send no return.
 *
 * If the process exits first, Deno restores the mode. Doing so here on `unload` would wait for
 * pending output, and so hang on a terminal that has stalled.
 */
export function enterRawMode({ signalKeys }: { signalKeys: boolean }): () => void {
  if (!Deno.stdin.isTerminal()) return () => {};
  const isUnix = Deno.build.os !== "windows";
  const enter = () => setRaw(true, { cbreak: signalKeys && isUnix });
  const listeners = new Map<Deno.Signal, () => void>();
  if (isUnix) {
    // A shell takes the terminal back, in its own mode, while we are suspended.
    listeners.set("SIGCONT", enter);
    for (const [signal, number] of FATAL_SIGNALS) {
      listeners.set(signal, () => Deno.exit(128 + number));
    }
  }
  for (const [signal, listener] of listeners) Deno.addSignalListener(signal, listener);
  enter();
  return () => {
    setRaw(false);
    for (const [signal, listener] of listeners) Deno.removeSignalListener(signal, listener);
  };
}

function setRaw(raw: boolean, options?: Deno.SetRawOptions): void {
  try {
    Deno.stdin.setRaw(raw, options);
  } catch {
    // The terminal has hung up, and has no mode left to set.
  }
}
