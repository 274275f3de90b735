import type { Probe } from '../../kernel/index.ts';
import { seededHash } from './classic.ts';
import type { Layout } from './layout.ts';
import { multiblockMoments, remembering, windowedRate } from './rates.ts';

/** One bit in each of `hashes` consecutive words, tested and set with SIMD. */
function multiblock<Bits extends number>(
  wordBits: Bits,
  probe: Probe,
): Layout<`multiblock${Bits}`> {
  const wordBytes = wordBits / 8;
  const moments = remembering((hashes) => multiblockMoments(wordBits, hashes));
  return {
    name: `multiblock${wordBits}`,
    cellBits: 1,
    maxHashes: 64,
    hash: seededHash,
    probe,
    windowBytes: (hashes) => hashes * wordBytes,
    cellsPerItem: (hashes) => hashes,
    predict: (items, geometry) =>
      windowedRate(items, geometry, geometry.hashes * wordBytes, moments(geometry.hashes)),
  };
}

export const multiblock32 = multiblock(32, (kernel) => kernel.multiblock32);
export const multiblock64 = multiblock(64, (kernel) => kernel.multiblock64);
