import type { Layout } from './layout.ts';

/** Bits anywhere in the array, by double hashing (Kirsch and Mitzenmacher 2006), as RedisBloom's. */
export const classic: Layout = {
  name: 'classic',
  hash: (kernel, items, origin, seed) => kernel.classicHash(items, origin, seed),
  lookUp: (kernel, { bits, hashes }) => kernel.classicLookup(bits, hashes),
  add: (kernel, { bits, hashes }) => kernel.classicAdd(bits, hashes),
};
