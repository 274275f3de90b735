import { copyBytes, copyWords } from './copy.ts';
import type { KernelFunctions } from './functions.ts';
import { Kernel } from './kernel.ts';
import {
  BATCH_ITEMS,
  BOUNDS,
  HASH_BYTES,
  HASHES,
  PAYLOAD,
  PIECE,
  PIECE_BYTES,
} from './memory-map.ts';
import { collectGarbageSoon } from './reclaim.ts';

export const HASH_WORDS = HASH_BYTES / 4;

/** Byte strings that lie in one buffer, in rising order. */
export interface Spans {
  readonly bytes: Uint8Array;
  /** String `i` runs from `bounds[2 * i]` up to `bounds[2 * i + 1]`. */
  readonly bounds: Int32Array;
  readonly count: number;
}

export type HashFunction = (
  kernel: KernelFunctions,
  items: number,
  origin: number,
  seed: bigint,
) => void;

const COPIED_BYTES = 128 * 1024;
const INTAKE_BYTES = 64 * 1024;
const hasher = new Kernel(COPIED_BYTES + INTAKE_BYTES);
const hashedBounds = hasher.words.subarray(BOUNDS / 4);

/** A buffer to receive input in. Items that lie here are hashed in place, and others are copied. */
export const intake = Buffer.from(hasher.bytes.buffer, PAYLOAD + COPIED_BYTES, INTAKE_BYTES);

/** The hashes of the latest batch, `HASH_WORDS` words an item. */
export const hashes = new Int32Array(hasher.bytes.buffer, HASHES, BATCH_ITEMS * HASH_WORDS);

/** Hashes a batch of items, from number `first` on, into `hashes`. Answers how many it took. */
export function hashBatch(items: Spans, first: number, hash: HashFunction, seed: bigint): number {
  const count = Math.min(items.count - first, BATCH_ITEMS);
  if (items.bytes !== intake) return hashCopies(items, first, count, hash, seed);
  if (count === 1) {
    hashedBounds[0] = items.bounds[2 * first];
    hashedBounds[1] = items.bounds[2 * first + 1];
  } else {
    copyWords(items.bounds, 2 * first, 2 * (first + count), hashedBounds, 0);
  }
  hash(hasher.functions, count, -COPIED_BYTES, seed);
  return count;
}

function hashCopies(
  { bytes, bounds }: Spans,
  first: number,
  most: number,
  hash: HashFunction,
  seed: bigint,
): number {
  const origin = bounds[2 * first];
  let count = most;
  while (count > 1 && bounds[2 * (first + count) - 1] - origin > COPIED_BYTES) count >>= 1;

  // One copy takes the whole stretch, framing included: far cheaper than a copy for each item.
  const end = bounds[2 * (first + count) - 1];
  const kernel = end - origin <= COPIED_BYTES ? hasher : new Kernel(end - origin);
  copyBytes(bytes, origin, end, kernel.bytes, PAYLOAD);
  copyWords(bounds, 2 * first, 2 * (first + count), kernel.words, BOUNDS / 4);
  hash(kernel.functions, count, origin, seed);

  if (kernel !== hasher) {
    copyWords(kernel.words, HASHES / 4, HASHES / 4 + HASH_WORDS, hashes, 0);
    collectGarbageSoon(kernel.payloadBytes);
  }
  return count;
}

const cells = new Float64Array(hasher.bytes.buffer, PIECE, PIECE_BYTES / 8);

/** The cells of the batch's item number `index` in a scattered layout. Valid until the next call. */
export function cellsOf(index: number, cellCount: number, hashCount: number): Float64Array {
  hasher.functions.listCells(index, cellCount, hashCount);
  return cells;
}
