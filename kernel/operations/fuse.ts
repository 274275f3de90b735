// Looks up a batch in a binary fuse filter, and builds its pieces.

import { randomBytes } from 'node:crypto';
import { inRanges, type Steps } from '../base/steps.ts';
import { Kernel } from '../boundary/kernel.ts';
import { FUSE_INDEX_BITS, PAYLOAD, PIECE_AT, PIECE_BYTES } from '../boundary/memory-map.ts';
import type { ByteArray } from '../memory/byte-array.ts';
import { beginTask, endTask } from './task.ts';
import type { Batch } from './workspace.ts';

export const KEY_BYTES = 8;
export const MAX_SORTED_KEYS = 64 * 1024;
export const MAX_PIECE_KEYS = 2 ** FUSE_INDEX_BITS - 1;
const STEP_KEYS = 8192;
const STEP_CELLS = 64 * 1024;
const STAGED_KEYS = PIECE_BYTES / KEY_BYTES;
/** For the queue's extra place, and the last store of packing. */
const SPARE_BYTES = 16;

/** Every piece has the same. */
export interface FuseShape {
  readonly pieces: number;
  readonly segments: number;
  readonly segmentCells: number;
  /** The bits in a cell. Those of the first `wideSegments` have one more. */
  readonly width: number;
  readonly wideSegments: number;
}

export function pieceBytesOf({ segments, segmentCells, width, wideSegments }: FuseShape): number {
  return 1 + Math.ceil(((segments * width + wideSegments) * segmentCells) / 8);
}

/** Marks PRESENT the ABSENT items that an array of whole pieces reports, and returns how many those are. */
export function lookUpInFuse(
  batch: Batch,
  array: ByteArray,
  firstPiece: number,
  shape: FuseShape,
): number {
  const { pieces, segments, segmentCells, width, wideSegments } = shape;
  const [kernel, pieceBytes] = [array.segments[0], pieceBytesOf(shape)];
  beginTask(batch, array, 0);
  const found = kernel.functions.fuseLookup(
    batch.end - batch.start,
    array.address,
    firstPiece,
    array.length / pieceBytes,
    pieces,
    pieceBytes,
    segments,
    segmentCells,
    width,
    wideSegments * segmentCells,
  );
  endTask(batch, kernel);
  return found;
}

/** The keys of a batch's items, as the kernel's `keyOf` gives them. */
export function keysOf(batch: Batch): Uint8Array {
  const words = new Int32Array(2 * (batch.end - batch.start));
  for (let item = batch.start, at = 0; item < batch.end; item++) {
    words[at++] = batch.hashPart(item, 0) | 1;
    words[at++] = batch.hashPart(item, 1);
  }
  return new Uint8Array(words.buffer);
}

let sorter: Kernel | undefined;

/** Sorts the first keys of an array by their high halves, and so by piece, however many of those there will be. */
export function sortKeys(array: ByteArray, count: number): void {
  sorter ??= new Kernel(2 * KEY_BYTES * MAX_SORTED_KEYS);
  const keys = sorter.bytes.subarray(PAYLOAD, PAYLOAD + KEY_BYTES * count);
  array.read(0, keys);
  sorter.functions.fuseSortKeys(count);
  array.write(0, keys);
}

/** Working memory for one piece at a time: first a table of its different keys, and then the state of its peeling. */
export class PieceBuilder {
  /** How many different keys it has been given. Past `mostKeys` it takes no more. */
  keys = 0;
  private readonly kernel: Kernel;
  private readonly slots: number;
  private staged = 0;
  /** The result does not depend on the order of the keys, so nobody can know which of them collide. */
  private readonly multiplier = randomBytes(8).readBigUInt64LE() | 1n;

  constructor(
    readonly mostKeys: number,
    readonly mostCells: number,
  ) {
    this.kernel = new Kernel(PieceBuilder.bytesFor(mostKeys, mostCells));
    this.slots = Math.floor(this.kernel.payloadBytes / KEY_BYTES);
  }

  static bytesFor(mostKeys: number, mostCells: number): number {
    return KEY_BYTES * (mostKeys + STAGED_KEYS + mostCells) + SPARE_BYTES;
  }

  *clear(): Steps {
    this.keys = 0;
    yield* this.zero(0, this.kernel.payloadBytes);
  }

  take(keys: Uint8Array): void {
    for (let done = 0; done < keys.length; ) {
      const some = keys.subarray(done, done + KEY_BYTES * (STAGED_KEYS - this.staged));
      this.kernel.bytes.set(some, PIECE_AT + KEY_BYTES * this.staged);
      this.staged += some.length / KEY_BYTES;
      done += some.length;
      if (this.staged === STAGED_KEYS) this.flush();
    }
  }

  /** Call after the last `take`. */
  flush(): void {
    if (this.keys <= this.mostKeys)
      this.keys += this.kernel.functions.fuseGatherKeys(this.staged, this.slots, this.multiplier);
    this.staged = 0;
  }

  /** The piece's bytes, which last until the next call; undefined if none of the seeds works. */
  *build(shape: FuseShape, seeds: number): Steps<Uint8Array | undefined> {
    const { functions, bytes } = this.kernel;
    const { segments, segmentCells, width, wideSegments } = shape;
    let [listed, address] = [0, 0];
    const list = (start: number, end: number): void => {
      listed = functions.fuseListKeys(start, end, listed);
    };
    const pack = (start: number, end: number): void => {
      address = functions.fusePack(start, end, width, wideSegments * segmentCells);
    };
    yield* inRanges(this.slots, list, STEP_CELLS);
    for (let seed = 0; seed < seeds; seed++) {
      if (!(yield* this.peel(shape, seed))) continue;
      yield* inRanges(this.keys, functions.fuseAssign, STEP_KEYS);
      yield* inRanges(segments * segmentCells, pack, STEP_CELLS);
      return bytes.subarray(address, address + pieceBytesOf(shape));
    }
    return undefined;
  }

  private *peel({ segments, segmentCells }: FuseShape, seed: number): Steps<boolean> {
    const { keys, kernel } = this;
    const { functions } = kernel;
    const cells = segments * segmentCells;
    yield* this.zero(KEY_BYTES * keys, 4 * cells);
    functions.fuseBegin(keys, seed, segments, segmentCells);
    for (let start = 0; start < keys; start += STEP_KEYS) {
      if (!functions.fuseLink(start, Math.min(keys, start + STEP_KEYS))) return false;
      yield;
    }
    yield* inRanges(cells, functions.fuseQueue, STEP_CELLS);
    for (;;) {
      const peeled = functions.fusePeel(STEP_KEYS);
      yield;
      if (peeled >= 0) return peeled === keys;
    }
  }

  private zero(offset: number, length: number): Steps {
    const at = PAYLOAD + offset;
    return inRanges(length, (start, end) => void this.kernel.bytes.fill(0, at + start, at + end));
  }
}
