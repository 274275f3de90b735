// Builds one piece by peeling. A cell that only one key uses can be given whatever value that key
// needs, so the key is set aside, which may leave other cells with one. Values are then assigned in
// the reverse order. Each function does a range of its work, so that the host can pause between them.
//
// The payload holds the list of keys, then a word for each cell, then a queue of cells.

import { FUSE_INDEX_BITS, PAYLOAD } from '../../boundary/memory-map';
import { cellsOf, choicesOf, fingerprintOf } from './cells';

/** While peeling, a cell's word counts its keys in these units, and below that is the exclusive or of their indexes. */
const ONE_KEY: u32 = 1 << FUSE_INDEX_BITS;

let cellsAt: usize = 0;
let queueAt: usize = 0;
let seed: i32 = 0;
let choices: v128 = i32x4(0, 0, 0, 0);
/** The queue holds the `peeled` cells in order, and from `visited` up to `queued` those still to try. */
let peeled: i32 = 0;
let visited: i32 = 0;
let queued: i32 = 0;

function keyAt(index: u32): u64 {
  return load<u64>(8 * index, PAYLOAD);
}

function wordOf(cell: i32): u32 {
  return load<u32>(cellsAt + 4 * cell);
}

function setWord(cell: i32, word: u32): void {
  store<u32>(cellsAt + 4 * cell, word);
}

/** It writes one place past the queue's end either way, which needs no branch. */
function queueIfSingle(cell: i32): void {
  store<i32>(queueAt + 4 * queued, cell);
  queued += i32(wordOf(cell) >> FUSE_INDEX_BITS === 1);
}

/** The cells' words must be zeros. */
export function fuseBegin(keys: i32, newSeed: i32, segments: i32, segmentCells: i32): void {
  cellsAt = PAYLOAD + 8 * keys;
  queueAt = cellsAt + 4 * segments * segmentCells;
  seed = newSeed;
  choices = choicesOf(segments, segmentCells);
  peeled = 0;
  visited = 0;
  queued = 0;
}

/** Returns false if the count has overflowed. */
function link(cell: i32, index: u32): bool {
  const word = (wordOf(cell) + ONE_KEY) ^ index;
  setWord(cell, word);
  return word >= ONE_KEY;
}

function unlink(cell: i32, index: u32): void {
  setWord(cell, (wordOf(cell) - ONE_KEY) ^ index);
  queueIfSingle(cell);
}

/** Counts some keys in their cells. Returns false if a count has overflowed. */
export function fuseLink(start: i32, end: i32): bool {
  for (let index = start; index < end; index++) {
    const cells = cellsOf(keyAt(index), seed, choices);
    if (!link(i32x4.extract_lane(cells, 0), index)) return false;
    if (!link(i32x4.extract_lane(cells, 1), index)) return false;
    if (!link(i32x4.extract_lane(cells, 2), index)) return false;
  }
  return true;
}

export function fuseQueue(start: i32, end: i32): void {
  for (let cell = start; cell < end; cell++) queueIfSingle(cell);
}

/** Tries up to `most` cells of the queue. Returns how many keys have been peeled once it is empty, and -1 until then. */
export function fusePeel(most: i32): i32 {
  for (const end = visited + most; visited < queued; visited++) {
    if (visited === end) return -1;
    const single = load<i32>(queueAt + 4 * visited);
    const index = wordOf(single) ^ ONE_KEY;
    // Its key has been peeled from another cell since.
    if (index >= ONE_KEY) continue;
    store<i32>(queueAt + 4 * peeled++, single);
    const cells = cellsOf(keyAt(index), seed, choices);
    unlink(i32x4.extract_lane(cells, 0), index);
    unlink(i32x4.extract_lane(cells, 1), index);
    unlink(i32x4.extract_lane(cells, 2), index);
    setWord(single, index);
  }
  return peeled;
}

/** Gives some peeled cells their values. It counts from the last, whose keys' other cells are then final. */
export function fuseAssign(start: i32, end: i32): void {
  for (let back = start; back < end; back++) {
    const single = load<i32>(queueAt + 4 * (peeled - 1 - back));
    const key = keyAt(wordOf(single));
    const cells = cellsOf(key, seed, choices);
    setWord(single, 0);
    const others =
      wordOf(i32x4.extract_lane(cells, 0)) ^
      wordOf(i32x4.extract_lane(cells, 1)) ^
      wordOf(i32x4.extract_lane(cells, 2));
    setWord(single, fingerprintOf(key) ^ others);
  }
}

/** Packs some cells into the queue's place, in order. Returns the address of the piece there. */
export function fusePack(start: i32, end: i32, width: i32, wideCells: i32): usize {
  if (start === 0) store<u64>(queueAt, seed);
  for (let cell = start; cell < end; cell++) {
    const bit = 8 + cell * width + min(cell, wideCells);
    const address = queueAt + (bit >> 3);
    const value = u64(wordOf(cell)) & ((u64(1) << u64(width + i32(cell < wideCells))) - 1);
    // This also clears the bytes that the next cell starts in.
    store<u64>(address, u64(load<u8>(address)) | (value << u64(bit & 7)));
  }
  return queueAt;
}
