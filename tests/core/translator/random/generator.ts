/** A small seeded source of choices. */
export function generator(seed) {
  let state = seed | 0;
  function word() {
    state = state + 0x9e3779b9 | 0;
    const mixed = Math.imul(state ^ state >>> 16, 0x21f0aaad);
    const again = Math.imul(mixed ^ mixed >>> 15, 0x735a2d97);
    return (again ^ again >>> 15) >>> 0;
  }
  const below = (limit) => word() % limit;
  return {
    word,
    below,
    pick: (list) => list[below(list.length)],
    chance: (odds) => below(odds) === 0,
  };
}
