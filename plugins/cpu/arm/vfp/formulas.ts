/** The operations of one format, on values of the host's code or on those of the IR. */
export interface Calculator<T> {
  add(a: T, b: T): T;
  subtract(a: T, b: T): T;
  multiply(a: T, b: T): T;
  divide(a: T, b: T): T;
  squareRoot(a: T): T;
  /** Flips the sign, even of a NaN, and raises nothing. */
  negate(a: T): T;
}

/** The new value of Fd, from Fd, Fn and Fm. */
export type Formula = <T>(f: Calculator<T>, d: T, n: T, m: T) => T;

/** Products are rounded before they are added. The order of operands decides which NaN wins. */
export const FORMULAS = {
  fmac: (f, d, n, m) => f.add(d, f.multiply(n, m)),
  fnmac: (f, d, n, m) => f.add(d, f.negate(f.multiply(n, m))),
  fmsc: (f, d, n, m) => f.add(f.negate(d), f.multiply(n, m)),
  fnmsc: (f, d, n, m) => f.add(f.negate(d), f.negate(f.multiply(n, m))),
  fmul: (f, _d, n, m) => f.multiply(n, m),
  fnmul: (f, _d, n, m) => f.negate(f.multiply(n, m)),
  fadd: (f, _d, n, m) => f.add(n, m),
  fsub: (f, _d, n, m) => f.subtract(n, m),
  fdiv: (f, _d, n, m) => f.divide(n, m),
  fsqrt: (f, _d, _n, m) => f.squareRoot(m),
} satisfies Record<string, Formula>;
