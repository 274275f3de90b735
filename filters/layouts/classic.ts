import type { HashFunction } from '../../kernel/index.ts';
import type { Layout } from './layout.ts';
import { scatteredRate } from './rates.ts';

export const seededHash: HashFunction = (kernel, items, origin, seed) =>
  kernel.seededHash(items, origin, seed);

/** Bits anywhere in the array: the least memory, and a cache miss for each. */
export const classic: Layout<'classic'> = {
  name: 'classic',
  cellBits: 1,
  maxHashes: 64,
  hash: seededHash,
  probe: (kernel) => kernel.classic,
  windowBytes: () => 0,
  cellsPerItem: (hashes) => hashes,
  predict: (items, { bits, hashes }) => scatteredRate(items, bits, hashes),
};
