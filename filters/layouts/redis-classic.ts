import { classic } from './classic.ts';
import { doubleHashingFloor } from './double-hashing-floor.ts';
import type { Layout } from './layout.ts';

/** The classic layout as RedisBloom probes it: by double hashing (Kirsch and Mitzenmacher 2006). */
export const redisClassic: Layout = {
  ...classic,
  maxHashes: 2048,
  hash: (kernel, items, origin) => kernel.redisBloomHash(items, origin),
  lookUp: (kernel, { bits, hashes }) => kernel.doubleHashLookup(bits, hashes, 0),
  add: (kernel, { bits, hashes }) => kernel.doubleHashAdd(bits, hashes, 0),
  floor: doubleHashingFloor,
};
