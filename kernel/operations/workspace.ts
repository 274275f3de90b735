// The owner of all scratch that is shared between callers. There is one thread, and no operation
// waits, so sharing is safe as long as these rules hold:
//
// - A kernel's scratch regions last for one operation. Each operation copies in all that it needs,
//   and copies out its results before it returns.
// - A `Batch` lasts until the next `hashBatch`. Using it later fails an assertion, except that all
//   batches of one item are the same object.
// - Borrowed marks and `WindowBits` last until the next call that returns them.
// - The bytes in `receiveBuffer` last until the next read from any socket, or lookup by the library.
//
// So none of these may be kept across an `await` or a `yield`.

import { assert } from '../base/assert.ts';
import { ABSENT } from '../boundary/codes.ts';
import { Kernel } from '../boundary/kernel.ts';
import {
  BATCH_ITEMS,
  BLOCK_WINDOWS,
  BOUNDS_AT,
  CELLS_AT,
  CELLS_BYTES,
  HASH_BYTES,
  HASHES_AT,
  PAYLOAD,
} from '../boundary/memory-map.ts';
import type { KernelFunctions } from '../boundary/module.ts';
import { copyBytes, copyInt32s } from '../memory/copy.ts';
import { collectGarbageSoon } from '../memory/reclaim.ts';

/** Byte strings that lie in one buffer, in rising order. */
export interface Spans {
  readonly bytes: Uint8Array;
  /** String `i` runs from `bounds[2 * i]` up to `bounds[2 * i + 1]`. */
  readonly bounds: Int32Array;
  readonly count: number;
}

/** Calls one of the kernel's hash functions. `origin` is passed on as it is. */
export type HashFunction = (
  kernel: KernelFunctions,
  items: number,
  origin: number,
  seed: bigint,
) => void;

/** A bit for each window of a block of a sequence: whether it is a k-mer, and whether it was reported. */
export interface WindowBits {
  readonly kmers: Int32Array;
  readonly hits: Int32Array;
}

const COPIED_BYTES = 128 * 1024;
const RECEIVED_BYTES = 64 * 1024;
const HASH_INT32S = HASH_BYTES / 4;
/** Keeps serial numbers within V8's small integers. */
const SERIAL_MASK = 2 ** 30 - 1;

/** Its payload is items that were copied there, and then the receive buffer. */
const hasher = new Kernel(COPIED_BYTES + RECEIVED_BYTES);
const bounds = hasher.scratch.subarray(BOUNDS_AT / 4);
const hashes = new Int32Array(hasher.bytes.buffer, HASHES_AT, BATCH_ITEMS * HASH_INT32S);
const cells = new Float64Array(hasher.bytes.buffer, CELLS_AT, CELLS_BYTES / 8);
const sharedMarks = new Uint8Array(64 * 1024);
const secondMarks = new Uint8Array(BATCH_ITEMS);
const windowBits = {
  kmers: new Int32Array(BLOCK_WINDOWS / 32),
  hits: new Int32Array(BLOCK_WINDOWS / 32),
};
let latestSerial = 0;
let largeHasher: WeakRef<Kernel> | undefined;

/** A buffer to read sockets into. Items that lie here are hashed in place, and others are copied first. */
export const receiveBuffer = Buffer.from(
  hasher.bytes.buffer,
  PAYLOAD + COPIED_BYTES,
  RECEIVED_BYTES,
);

/** Returns an array for at least `count` marks. It may hold old values. */
export function borrowMarks(count: number): Uint8Array {
  return count <= sharedMarks.length ? sharedMarks : new Uint8Array(count);
}

export function borrowWindowBits(): WindowBits {
  return windowBits;
}

/** Items that have been hashed together. Probes work on those from `start` up to `end`, which a caller may narrow. */
export class Batch {
  constructor(
    /** A mark for every item, by item number. */
    public marks: Uint8Array,
    public start: number,
    public end: number,
    /** The number of the item that has the first hash. */
    private firstHashed: number,
    private serial: number,
  ) {}

  /** Makes this the batch of the one item that has just been hashed. */
  reuseFor(marks: Uint8Array, item: number): Batch {
    this.marks = marks;
    this.start = item;
    this.end = item + 1;
    this.firstHashed = item;
    this.serial = latestSerial;
    return this;
  }

  slice(start: number, end: number): Batch {
    return new Batch(this.marks, start, end, this.firstHashed, this.serial);
  }

  /** The same items, numbered from 0, with marks of their own that are all ABSENT. */
  unmarked(): Batch {
    const count = this.end - this.start;
    return new Batch(
      secondMarks.fill(ABSENT, 0, count),
      0,
      count,
      this.firstHashed - this.start,
      this.serial,
    );
  }

  /** One of the four 32-bit parts of an item's hashes, as a signed integer. */
  hashPart(item: number, part: number): number {
    return hashes[this.indexOf(item) * HASH_INT32S + part];
  }

  /** The numbers of an item's counters in a counting layer. They last until the next call. */
  countersOf(item: number, counters: number, hashCount: number): Float64Array {
    hasher.functions.listCounters(this.indexOf(item), counters, hashCount);
    return cells;
  }

  /** Copies the hashes from `start` up to `end` into a kernel's scratch. */
  copyHashesTo(scratch: Int32Array): void {
    const first = this.indexOf(this.start) * HASH_INT32S;
    if (this.end - this.start === 1) {
      // Most commands have one item, and for that a loop costs more than the probe.
      scratch[HASHES_AT / 4] = hashes[first];
      scratch[HASHES_AT / 4 + 1] = hashes[first + 1];
      scratch[HASHES_AT / 4 + 2] = hashes[first + 2];
      scratch[HASHES_AT / 4 + 3] = hashes[first + 3];
    } else {
      copyInt32s(
        hashes,
        first,
        first + (this.end - this.start) * HASH_INT32S,
        scratch,
        HASHES_AT / 4,
      );
    }
  }

  private indexOf(item: number): number {
    assert(this.serial === latestSerial, 'a batch is used only until the next is hashed');
    return item - this.firstHashed;
  }
}

/** A lone item is the most common batch, so it allocates nothing. */
const loneBatch = new Batch(sharedMarks, 0, 0, 0, 0);

/** Hashes as many items as fit in a batch, from number `start` on, and marks them ABSENT. */
export function hashBatch(
  items: Spans,
  start: number,
  marks: Uint8Array,
  hash: HashFunction,
  seed = 0n,
): Batch {
  const most = Math.min(items.count - start, BATCH_ITEMS);
  const count =
    items.bytes === receiveBuffer
      ? hashInPlace(items, start, most, hash, seed)
      : hashCopies(items, start, most, hash, seed);
  if (count === 1) marks[start] = ABSENT;
  else marks.fill(ABSENT, start, start + count);
  latestSerial = (latestSerial + 1) & SERIAL_MASK;
  return count === 1
    ? loneBatch.reuseFor(marks, start)
    : new Batch(marks, start, start + count, start, latestSerial);
}

function hashInPlace(
  items: Spans,
  first: number,
  count: number,
  hash: HashFunction,
  seed: bigint,
): number {
  if (count === 1) {
    bounds[0] = items.bounds[2 * first];
    bounds[1] = items.bounds[2 * first + 1];
  } else {
    copyInt32s(items.bounds, 2 * first, 2 * (first + count), bounds, 0);
  }
  hash(hasher.functions, count, -COPIED_BYTES, seed);
  return count;
}

/** Returns how many items it took, which is fewer than `most` if they are long. */
function hashCopies(
  items: Spans,
  first: number,
  most: number,
  hash: HashFunction,
  seed: bigint,
): number {
  const origin = items.bounds[2 * first];
  let count = most;
  while (count > 1 && items.bounds[2 * (first + count) - 1] - origin > COPIED_BYTES) count >>= 1;

  // One copy takes the items and whatever lies between them: far cheaper than a copy for each.
  const end = items.bounds[2 * (first + count) - 1];
  const kernel = end - origin <= COPIED_BYTES ? hasher : largeHasherFor(end - origin);
  copyBytes(items.bytes, origin, end, kernel.bytes, PAYLOAD);
  copyInt32s(items.bounds, 2 * first, 2 * (first + count), kernel.scratch, BOUNDS_AT / 4);
  hash(kernel.functions, count, origin, seed);

  if (kernel !== hasher)
    copyInt32s(kernel.scratch, HASHES_AT / 4, HASHES_AT / 4 + HASH_INT32S, hashes, 0);
  return count;
}

/** A kernel for an item that `hasher` has no room for. It serves the next ones too, until it is collected. */
function largeHasherFor(sizeBytes: number): Kernel {
  const known = largeHasher?.deref();
  if (known && known.payloadBytes >= sizeBytes) return known;
  // Doubling keeps items of rising lengths from needing a kernel each.
  const kernel = new Kernel(Math.max(sizeBytes, Math.min(2 * (known?.payloadBytes ?? 0), 2 ** 29)));
  largeHasher = new WeakRef(kernel);
  collectGarbageSoon(kernel.payloadBytes);
  return kernel;
}
