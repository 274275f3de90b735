// Where an item lies in a binary fuse filter (Graf and Lemire 2022). Its three cells are in three
// neighbouring segments of its piece, and their exclusive or is its fingerprint.

import { streamWord } from '../arithmetic';

const OFFSET_BITS = 21;
const OFFSET_MASK: u64 = (1 << OFFSET_BITS) - 1;

/** What a fuse keeps of an item's hash. It is never 0, which marks an empty slot while building. */
export function keyOf(hash: u64): u64 {
  return hash | 1;
}

export function pieceOf(key: u64, pieces: i32): i32 {
  return i32(((key >> 32) * u64(pieces)) >> 32);
}

export function fingerprintOf(key: u64): u32 {
  return u32(streamWord(key, 0));
}

/** The random bits that place a key, under its piece's seed. */
export function placementOf(key: u64, seed: i32): u64 {
  return streamWord(key, 1 + seed);
}

/** The first cell of the first of its three segments. */
export function firstCellOf(placement: u64, segments: i32, segmentCells: i32): i32 {
  return i32((((placement * 0x9e3779b97f4a7c15) >> 32) * u64(segments - 2)) >> 32) * segmentCells;
}

/** `which` is 0, 1 or 2. */
export function cellOf(placement: u64, firstCell: i32, which: i32, segmentCells: i32): i32 {
  const random = (placement >> u64(which * OFFSET_BITS)) & OFFSET_MASK;
  return firstCell + which * segmentCells + i32((random * u64(segmentCells)) >> OFFSET_BITS);
}

/** A piece is a byte for its seed, and then its cells. The first `wideCells` have one bit more than the others. */
export function bitOfCell(cell: i32, width: i32, wideCells: i32): i32 {
  const beyond = cell - wideCells;
  return 8 + cell * width + wideCells + (beyond & (beyond >> 31));
}
