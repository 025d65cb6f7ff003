/** The records in the heap that translated code and the engine share. Fields are byte offsets. */

/** A unit is a run of guest instructions with one entry. Its cold code follows this header. */
export enum UnitField {
  /** The host address of its first instruction, or 0 once it has been dropped. */
  Host = 0,
  Mode = 4,
  /** The next unit in its bucket of the hash table. */
  Next = 8,
  /** The function that runs it, as an index in the table: `INTERPRETER`, or a region. */
  Function = 12,
  /** Which of the region's entries it is. */
  Entry = 16,
  /** How far its page lies above the region's first. */
  PageDistance = 20,
  /** How many more cold runs make it hot. */
  Countdown = 24,
  /** Its instructions. */
  Length = 28,
  /** The group of indirect jumps that is known to reach it. */
  JumpGroup = 32,
  /** Its index in the code cache's list. */
  Id = 36,
  Bytecode = 40,
}

export const INTERPRETER = 0;

/** Units are found by host address, in a chained hash table: this masks one to a bucket's offset. */
export const BUCKET_MASK = (1 << 18) - 4;

/** A site is a place where a region may give up and return to the cold tier. */
export enum SiteField {
  /** Where the guest goes on, as an offset from the region's first page. */
  Offset = 0,
  /** The instructions that have run, but have not been taken from the budget. */
  Count = 4,
  Kind = 8,
  /** How often it has been taken. */
  Hits = 12,
  /** The host address of the region's count of exits left before it is looked at again. */
  Patience = 16,
  /** For `Indirect`, the cold code of the same jump. */
  Jump = 20,
  /** How many inlined calls the guest is in, whose returns the host's stack does not expect. */
  Depth = 24,
  /** The unit that it last led to. */
  Link = 28,
  Size = 32,
}

export enum SiteKind {
  /** The budget is too low to enter the region. */
  Budget,
  /** The stack is to be unwound. */
  Return,
  /** The next page is not mapped as the region assumed, or not yet in the TLB. */
  Remapped,
  /** The guest took a path that the region lacks. */
  Branch,
  /** An indirect jump went, to the address in the `pc` slot, outside the region. */
  Indirect,
  /** An assumption about this instruction failed, so the cold tier must run it. */
  Retry,
}

/** An access in a loop remembers the TLB entry that it last used. */
export enum MemoField {
  Page = 0,
  Entry = 4,
  Size = 8,
}

/** One CPU's working variables. */
export enum Cell {
  /** The address of the page of the running unit. */
  Page = 0,
  /** The execute table of the current mode. */
  FetchTable = 8,
  /** Non-zero if the budget has to be used up exactly. */
  Exact = 12,
  /** A value on its way to or from the slow path. */
  Scratch = 16,
  ColdInstructions = 32,
  RegionExits = 36,
  Unwinds = 40,
  /** The header of a unit that is always dropped. Running it looks the address up again. */
  NoUnit = 64,
  /** The cold tier's temporaries. */
  Temporaries = 128,
  Size = 1 << 22,
}

/** An indirect jump this close to its own page is taken for a `switch`, not for a tail call. */
export const NEAR_JUMP_RANGE = 1 << 16;

/** The slow path is told the access and the instruction's position, in one number. */
export const ACCESS_SHIFT = 19;
