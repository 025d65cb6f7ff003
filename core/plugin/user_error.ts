/** A fault in what the user supplied. It is shown as one line, with no stack trace. */
export class UserError extends Error {
  /** Identifies the error across copies of this module. */
  override readonly name = "UserError";
}

/** Whether an error is the user's to fix. An outside plugin may have its own copy of the class. */
export function isUserError(error: unknown): error is UserError {
  return error instanceof Error && error.name === "UserError";
}

/** Says where the user's mistake lies, by a prefix to its message. Other errors pass unchanged. */
export function locate(where: string, error: unknown): unknown {
  return isUserError(error) ? new UserError(`${where}: ${error.message}`, { cause: error }) : error;
}

/** Runs an action, and `locate`s what it throws. */
export function within<Result>(where: string, action: () => Result): Result {
  try {
    return action();
  } catch (error) {
    throw locate(where, error);
  }
}
