/** A result that is a promise only if the host has to wait for it. */
export type Eventually<Result> = Result | Promise<Result>;

/** Goes on with a result: at once, if it is already there. */
export function after<Result, Next>(
  result: Eventually<Result>,
  next: (result: Result) => Eventually<Next>,
): Eventually<Next> {
  return result instanceof Promise ? result.then(next) : next(result);
}
