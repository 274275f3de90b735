import type { Probe } from '../../kernel/index.ts';
import { seededHash } from './classic.ts';
import type { Layout } from './layout.ts';
import { blockMoments, remembering, windowedRate } from './rates.ts';

/**
 * All of an item's bits in one block: one cache miss, but a higher error rate, because some blocks
 * get more items than others.
 */
function block<Bits extends number>(
  blockBits: Bits,
  maxHashes: number,
  probe: Probe,
): Layout<`block${Bits}`> {
  const width = blockBits / 8;
  const moments = remembering((hashes) => blockMoments(blockBits, hashes));
  return {
    name: `block${blockBits}`,
    cellBits: 1,
    maxHashes,
    hash: seededHash,
    probe,
    windowBytes: () => width,
    cellsPerItem: (hashes) => blockBits * (1 - (1 - 1 / blockBits) ** hashes),
    predict: (items, geometry) => windowedRate(items, geometry, width, moments(geometry.hashes)),
  };
}

export const block32 = block(32, 32, (kernel) => kernel.block32);
export const block64 = block(64, 64, (kernel) => kernel.block64);
export const block512 = block(512, 64, (kernel) => kernel.block512);
