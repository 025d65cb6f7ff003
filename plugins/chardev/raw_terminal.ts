/**
 * Passes each key on stdin through at once and unechoed, if stdin is a terminal, and returns what
 * undoes that. The terminal still turns a line feed into a new line, for guests that send no return.
 */
export function enterRawMode({ signalKeys }: { signalKeys: boolean }): () => void {
  if (!Deno.stdin.isTerminal()) return () => {};
  const isWindows = Deno.build.os === "windows";
  const enter = () => setRaw(true, { cbreak: signalKeys && !isWindows });
  const leave = () => {
    removeEventListener("unload", leave);
    if (!isWindows) Deno.removeSignalListener("SIGCONT", enter);
    setRaw(false);
  };
  addEventListener("unload", leave);
  // A shell takes the terminal back, in its own mode, while we are suspended.
  if (!isWindows) Deno.addSignalListener("SIGCONT", enter);
  enter();
  return leave;
}

function setRaw(raw: boolean, options?: Deno.SetRawOptions): void {
  try {
    Deno.stdin.setRaw(raw, options);
  } catch {
    // The terminal has hung up, and has no mode left to set.
  }
}
