import { classic } from './classic.ts';
import { doubleHashingFloor } from './double-hashing-floor.ts';
import type { Layout } from './layout.ts';

/** The classic layout as RedisBloom probes it: by double hashing (Kirsch and Mitzenmacher 2006). */
export const redisClassic: Layout<'classic'> = {
  ...classic,
  maxHashes: 2048,
  hash: (kernel, items, origin) => kernel.redisBloomHash(items, origin),
  probe: (kernel) => kernel.doubleHashed64,
  floor: doubleHashingFloor,
};
