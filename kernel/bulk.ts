// Operations on whole arrays of one length.

import { HAS_LESS, HAS_MORE, OR } from './bulk-operations.ts';
import type { ByteArray } from './byte-array.ts';
import { Kernel } from './kernel.ts';
import { PAYLOAD, PIECE, PIECE_BYTES, SEGMENT_BYTES } from './memory-map.ts';

/** Puts each piece of `other` beside the same piece of `own`, until `visit` answers false. */
function forEachPiece(
  own: ByteArray,
  other: ByteArray,
  visit: (kernel: Kernel, address: number, length: number) => boolean,
): void {
  for (let offset = 0; offset < own.length; offset += PIECE_BYTES) {
    const kernel = own.segments[Math.floor(offset / SEGMENT_BYTES)];
    const piece = other.view(offset, PIECE_BYTES);
    kernel.bytes.set(piece, PIECE);
    if (!visit(kernel, own.address + (offset % SEGMENT_BYTES), piece.length)) return;
  }
}

/** Applies one of bulk-operations.ts to `target` and `source`, in `target`. */
export function combine(target: ByteArray, source: ByteArray, operation: number): void {
  target.freezer?.preserve(0, target.length);
  forEachPiece(target, source, (kernel, address, length) => {
    kernel.functions.combinePiece(address, length, operation);
    return true;
  });
}

/** Answers HAS_MORE, HAS_LESS, both or neither. */
export function compare(own: ByteArray, other: ByteArray, hasCounters: boolean): number {
  let found = 0;
  forEachPiece(own, other, (kernel, address, length) => {
    found |= kernel.functions.comparePiece(address, length, hasCounters);
    return found !== (HAS_MORE | HAS_LESS);
  });
  return found;
}

/** How many bits are set, or how many four-bit counters are above zero. */
export function countCells(array: ByteArray, hasCounters: boolean): number {
  return array.segments.reduce(
    (sum, { functions }, segment) =>
      sum + functions.countCells(array.address, array.segmentLength(segment), hasCounters),
    0,
  );
}

let scratch: Kernel | undefined;

/** How many bits are set in at least one of the arrays. */
export function countUnion(arrays: readonly ByteArray[]): number {
  scratch ??= new Kernel(PIECE_BYTES);
  let bits = 0;
  for (let offset = 0; offset < (arrays[0]?.length ?? 0); offset += PIECE_BYTES) {
    scratch.bytes.fill(0, PAYLOAD, PAYLOAD + PIECE_BYTES);
    for (const array of arrays) {
      const piece = array.view(offset, PIECE_BYTES);
      scratch.bytes.set(piece, PIECE);
      scratch.functions.combinePiece(PAYLOAD, piece.length, OR);
    }
    bits += scratch.functions.countCells(PAYLOAD, PIECE_BYTES, false);
  }
  return bits;
}
