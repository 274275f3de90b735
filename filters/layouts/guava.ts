import { classic } from './classic.ts';
import { doubleHashingFloor } from './double-hashing-floor.ts';
import type { Layout } from './layout.ts';

/** Guava's MURMUR128_MITZ_64 strategy: double hashing over MurmurHash3, in 63 bits. */
export const guava: Layout<'guava'> = {
  ...classic,
  name: 'guava',
  maxHashes: 255,
  hash: (kernel, items, origin) => kernel.guavaHash(items, origin),
  probe: (kernel) => kernel.doubleHashed63,
  floor: doubleHashingFloor,
  foreign: {
    unitBits: 64,
    size(capacity, errorRate) {
      const bits = Math.floor((-capacity * Math.log(errorRate)) / (Math.LN2 * Math.LN2));
      return { bits, hashes: Math.max(1, Math.round((bits / capacity) * Math.LN2)) };
    },
  },
};
