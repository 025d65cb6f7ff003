/**
 * One counter, the `budget` slot, does four jobs. It counts instructions, by going down. It ends a
 * turn, since code returns to its caller when too little is left. It bounds the host's stack, since
 * a guest call borrows from it until it returns. And anyone can have the whole stack unwound, by
 * taking `UNWIND` from it, which the engine gives back.
 */

export const UNWIND = 1 << 30;

/** A budget below this has had `UNWIND` taken from it. */
export const UNWINDING_BELOW = -UNWIND / 2;

/** The most instructions on any path through a region between two checks of the budget. */
export const MAX_UNCHECKED_RUN = 1 << 12;

/** The most that the engine hands out at once, besides `MAX_UNCHECKED_RUN`. */
export const MAX_BUDGET = 1 << 17;

/** What a call borrows for a frame of some size. All frames together stay near half a megabyte. */
export function frameCharge(bytes: number): number {
  return Math.ceil(bytes / 4);
}

/** What the interpreter and the runtime's other functions borrow for a call. */
export const RUNTIME_FRAME_CHARGE = frameCharge(256);
