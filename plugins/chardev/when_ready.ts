const RETRY_MS = 5;

/** Retries a read or a write on a stream that another process has made non-blocking. */
export async function whenReady<Result>(transfer: () => Promise<Result>): Promise<Result> {
  while (true) {
    try {
      return await transfer();
    } catch (error) {
      if (!(error instanceof Deno.errors.WouldBlock)) throw error;
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}
