/** A small seeded generator (mulberry32). */
export function seeded(seed) {
  let state = seed >>> 0;
  const fraction = () => {
    state = (state + 0x6d2b79f5) >>> 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
  const below = (limit) => Math.floor(fraction() * limit);
  return { fraction, below, pick: (choices) => choices[below(choices.length)] };
}

export const range = (count, make = (index) => index) =>
  Array.from({ length: count }, (_, index) => make(index));

export const numbered = (prefix, count, first = 0) =>
  range(count, (index) => `${prefix}${first + index}`);
