import type { Layout } from './layout.ts';

/** Bits anywhere in the array, by double hashing (Kirsch and Mitzenmacher 2006), as RedisBloom's. */
export const classic: Layout = {
  name: 'classic',
  hash: (kernel, items, origin) => kernel.classicHash(items, origin),
  lookUp: (kernel, { bits, hashes }) => kernel.classicLookup(bits, hashes),
  add: (kernel, { bits, hashes }) => kernel.classicAdd(bits, hashes),
};
