import { seededHash } from './classic.ts';
import type { Layout } from './layout.ts';
import { blockMoments, windowedRate } from './rates.ts';

/** All of an item's bits in one block: one cache miss, for a rate that the fullest blocks set. */
function block(
  blockBits: number,
  maxHashes: number,
  probes?: Pick<Layout, 'lookUp' | 'add'>,
): Layout {
  const width = blockBits / 8;
  return {
    name: `block${blockBits}`,
    cellBits: 1,
    maxHashes,
    hash: seededHash,
    lookUp: (kernel, { bits, hashes, stride }) => kernel.blockLookup(bits, hashes, stride, width),
    add: (kernel, { bits, hashes, stride }) => kernel.blockAdd(bits, hashes, stride, width),
    ...probes,
    windowBytes: () => width,
    cellsPerItem: (hashes) => blockBits * (1 - (1 - 1 / blockBits) ** hashes),
    predict: (items, geometry) =>
      windowedRate(items, geometry, width, blockMoments(blockBits, geometry.hashes)),
  };
}

export const block32 = block(32, 32);
export const block64 = block(64, 64);
export const block512 = block(512, 64, {
  lookUp: (kernel, { bits, hashes, stride }) => kernel.cacheLineLookup(bits, hashes, stride),
  add: (kernel, { bits, hashes, stride }) => kernel.cacheLineAdd(bits, hashes, stride),
});
