// Operations on whole arrays of one length.

import { assert } from '../base/assert.ts';
import { inRanges, STEP_BYTES, type Steps } from '../base/steps.ts';
import { ADD_COUNTERS, AND, HAS_LESS, HAS_MORE, MIN_COUNTERS, OR } from '../boundary/codes.ts';
import { Kernel } from '../boundary/kernel.ts';
import { PAYLOAD, PIECE_AT, PIECE_BYTES, SEGMENT_BYTES } from '../boundary/memory-map.ts';
import type { ByteArray } from '../memory/byte-array.ts';

/**
 * Copies `other`, a piece at a time, into the kernel that holds the same piece of `own`, and calls
 * `visit`. Stops when `visit` returns false.
 */
function* forEachPiece(
  own: ByteArray,
  other: ByteArray,
  visit: (kernel: Kernel, address: number, length: number, offset: number) => boolean,
): Steps {
  assert(own.length === other.length, 'arrays that are combined or compared have one length');
  for (let offset = 0; offset < own.length; offset += PIECE_BYTES) {
    if (offset % STEP_BYTES === 0) yield;
    const kernel = own.segments[Math.floor(offset / SEGMENT_BYTES)];
    const piece = other.view(offset, PIECE_BYTES);
    kernel.bytes.set(piece, PIECE_AT);
    if (!visit(kernel, own.address + (offset % SEGMENT_BYTES), piece.length, offset)) return;
  }
}

/** Makes `target` the union or the intersection of itself and `source`. For counters, that is their sum or their minimum. */
export function combine(
  target: ByteArray,
  source: ByteArray,
  how: 'UNION' | 'INTERSECT',
  hasCounters: boolean,
): Steps {
  const [unite, intersect] = hasCounters ? [ADD_COUNTERS, MIN_COUNTERS] : [OR, AND];
  const operation = how === 'UNION' ? unite : intersect;
  return forEachPiece(target, source, (kernel, address, length, offset) => {
    target.freezer?.preserve(offset, length);
    kernel.functions.combinePiece(address, length, operation);
    return true;
  });
}

/** Whether `own` has a bit or a count that `other` lacks, and the reverse. */
export function* compare(
  own: ByteArray,
  other: ByteArray,
  hasCounters: boolean,
): Steps<{ hasMore: boolean; hasLess: boolean }> {
  let found = 0;
  yield* forEachPiece(own, other, (kernel, address, length) => {
    found |= kernel.functions.comparePiece(address, length, hasCounters);
    return found !== (HAS_MORE | HAS_LESS);
  });
  return { hasMore: (found & HAS_MORE) !== 0, hasLess: (found & HAS_LESS) !== 0 };
}

/** How many bits are set, or how many four-bit counters are above zero. */
export function* countCells(array: ByteArray, hasCounters: boolean): Steps<number> {
  let cells = 0;
  yield* inRanges(array.length, (start, end) => {
    const { functions } = array.segments[Math.floor(start / SEGMENT_BYTES)];
    cells += functions.countCells(
      array.address + (start % SEGMENT_BYTES),
      end - start,
      hasCounters,
    );
  });
  yield;
  return cells;
}

/** The same as `countCells`, for no more than `length` bytes from the middle. Returns the share that is set. */
export function sampleCells(array: ByteArray, hasCounters: boolean, length: number): number {
  const start = Math.floor(Math.max(0, array.length - length) / 2 / length) * length;
  const { functions } = array.segments[Math.floor(start / SEGMENT_BYTES)];
  const sizeBytes = array.view(start, length).length;
  const cells = functions.countCells(
    array.address + (start % SEGMENT_BYTES),
    sizeBytes,
    hasCounters,
  );
  return cells / (sizeBytes * (hasCounters ? 2 : 8));
}

/** How many bits are set in at least one of the arrays. */
export function* countUnion(arrays: readonly ByteArray[]): Steps<number> {
  const { bytes, functions } = pieceKernel();
  let bits = 0;
  for (let offset = 0; offset < (arrays[0]?.length ?? 0); offset += PIECE_BYTES) {
    if (offset % STEP_BYTES === 0) yield;
    bytes.fill(0, PAYLOAD, PAYLOAD + PIECE_BYTES);
    for (const array of arrays) {
      const piece = array.view(offset, PIECE_BYTES);
      bytes.set(piece, PIECE_AT);
      functions.combinePiece(PAYLOAD, piece.length, OR);
    }
    bits += functions.countCells(PAYLOAD, PIECE_BYTES, false);
  }
  return bits;
}

let forPieces: Kernel | undefined;

/** A kernel that holds no array, for work on copies of pieces. Its payload has room for one. */
export function pieceKernel(): Kernel {
  forPieces ??= new Kernel(PIECE_BYTES);
  return forPieces;
}
