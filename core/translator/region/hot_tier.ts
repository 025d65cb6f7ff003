export class HotTier {
  isFull = false;
  jumps = { learn(_a: unknown, _b: unknown, _c: unknown): void {} };
  constructor(_parts: unknown) {}
  watch(_unit: unknown): void {}
  unitIsHot(_unit: unknown, _page: bigint): void {}
  exitsAreHot(_site: number): void {}
}
