import { seededHash } from './classic.ts';
import type { Layout } from './layout.ts';
import { multiblockMoments, windowedRate } from './rates.ts';

/** One bit in each of `hashes` consecutive words, tested and set with SIMD. */
function multiblock(wordBits: number): Layout {
  const wordBytes = wordBits / 8;
  return {
    name: `multiblock${wordBits}`,
    cellBits: 1,
    maxHashes: 64,
    hash: seededHash,
    lookUp: (kernel, { bits, hashes, stride }) =>
      kernel.multiblockLookup(bits, hashes, stride, wordBytes),
    add: (kernel, { bits, hashes, stride }) =>
      kernel.multiblockAdd(bits, hashes, stride, wordBytes),
    windowBytes: (hashes) => hashes * wordBytes,
    cellsPerItem: (hashes) => hashes,
    predict: (items, geometry) =>
      windowedRate(
        items,
        geometry,
        geometry.hashes * wordBytes,
        multiblockMoments(wordBits, geometry.hashes),
      ),
  };
}

export const multiblock32 = multiblock(32);
export const multiblock64 = multiblock(64);
