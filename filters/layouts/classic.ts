import type { HashFunction } from '../../kernel/batch.ts';
import type { Layout } from './layout.ts';
import { scatteredRate } from './rates.ts';

export const seededHash: HashFunction = (kernel, items, origin, seed) =>
  kernel.seededHash(items, origin, seed);

/** Bits anywhere in the array: the least memory, and a cache miss for each. */
export const classic: Layout = {
  name: 'classic',
  cellBits: 1,
  maxHashes: 64,
  hash: seededHash,
  lookUp: (kernel, { bits, hashes }) => kernel.scatteredLookup(bits, hashes),
  add: (kernel, { bits, hashes }) => kernel.scatteredAdd(bits, hashes),
  windowBytes: () => 0,
  cellsPerItem: (hashes) => hashes,
  predict: (items, { bits, hashes }) => scatteredRate(items, bits, hashes),
};
