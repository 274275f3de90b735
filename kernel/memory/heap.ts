import { getHeapStatistics } from 'node:v8';
import { PAYLOAD, SEGMENT_BYTES } from '../boundary/memory-map.ts';
import { Arena } from './arena.ts';
import { ByteArray } from './byte-array.ts';
import { MemoryLimitError, OutOfMemoryError } from './out-of-memory.ts';
import { collectGarbageSoon } from './reclaim.ts';

/**
 * A process can create only about 13,000 WebAssembly memories, so arrays up to half this size share
 * them.
 */
const ARENA_BYTES = 16 * 1024 * 1024;
/**
 * An empty arena that has used less than this is kept, so that repeatedly creating and deleting a
 * small filter creates no new memories.
 */
const KEPT_ARENA_BYTES = 256 * 1024;
export const MAX_ARRAY_BYTES = 2 ** 40;

/** The JavaScript objects around one array: its handle, its layer, and a share of its filter. */
const ARRAY_OBJECT_BYTES = 320;
/** V8 aborts the process when its own heap fills, so we refuse well before. */
const OBJECT_LIMIT_BYTES = getHeapStatistics().heap_size_limit * 0.7;

/** The only part of a heap that is needed to build an empty filter. */
export type Allocator = Pick<Heap, 'allocateAll'>;

/** Allocates the arrays of filters inside kernels, and keeps their total within a limit. */
export class Heap {
  arrayBytes = 0;
  objectBytes = 0;
  peakBytes = 0;
  /** By slot size, the shared arenas that have a free slot. */
  private readonly openArenas = new Map<number, Set<Arena>>();

  constructor(public limitBytes = Number.POSITIVE_INFINITY) {}

  get usedBytes(): number {
    return this.arrayBytes + this.objectBytes;
  }

  /** Returns an array of zeros, or throws OutOfMemoryError. */
  allocate(length: number): ByteArray {
    const slotBytes = slotSize(length);
    this.ensureRoom(slotBytes, ARRAY_OBJECT_BYTES);
    if (length > MAX_ARRAY_BYTES) throw new OutOfMemoryError('an array holds at most 1 TiB');
    const array = isShared(length)
      ? this.allocateShared(length, slotBytes)
      : new ByteArray(this, createSegments(length), PAYLOAD, length);
    this.arrayBytes += slotBytes;
    this.chargeObjects(ARRAY_OBJECT_BYTES);
    return array;
  }

  /** Like `allocate`, for a filter that can carry on without the array. */
  tryAllocate(length: number): ByteArray | undefined {
    try {
      return this.allocate(length);
    } catch (error) {
      if (error instanceof OutOfMemoryError) return undefined;
      throw error;
    }
  }

  /** Allocates every array or none. */
  allocateAll(lengths: readonly number[]): ByteArray[] {
    const total = lengths.reduce((sum, length) => sum + length, 0);
    this.ensureRoom(total, lengths.length * ARRAY_OBJECT_BYTES);
    const arrays: ByteArray[] = [];
    try {
      for (const length of lengths) arrays.push(this.allocate(length));
    } catch (error) {
      for (const array of arrays) array.release();
      throw error;
    }
    return arrays;
  }

  ensureRoom(arrayBytes: number, objectBytes: number): void {
    if (!(this.usedBytes + arrayBytes + objectBytes <= this.limitBytes)) {
      throw new MemoryLimitError(
        `the filters need more than the limit of ${this.limitBytes} bytes`,
      );
    }
    if (this.objectBytes + objectBytes > OBJECT_LIMIT_BYTES) {
      throw new OutOfMemoryError("too many keys for Node's heap: raise --max-old-space-size");
    }
  }

  /** Counts JavaScript objects that live as long as a filter; a negative size subtracts them. */
  chargeObjects(sizeBytes: number): void {
    this.objectBytes += sizeBytes;
    this.peakBytes = Math.max(this.peakBytes, this.usedBytes);
  }

  /** Called only by `ByteArray.release`. */
  free({ segments, address, length }: ByteArray): void {
    this.arrayBytes -= slotSize(length);
    this.chargeObjects(-ARRAY_OBJECT_BYTES);
    if (isShared(length)) this.freeShared(segments[0], address);
    else collectGarbageSoon(length);
  }

  private allocateShared(length: number, slotBytes: number): ByteArray {
    const open = this.arenasFor(slotBytes);
    const arena =
      open.values().next().value ?? new Arena(slotBytes, Math.floor(ARENA_BYTES / slotBytes));
    const address = arena.take();
    if (arena.isFull) open.delete(arena);
    else open.add(arena);
    return new ByteArray(this, arena.alone, address, length);
  }

  private freeShared(arena: Arena, address: number): void {
    const open = this.arenasFor(arena.slotBytes);
    arena.free(address);
    if (arena.isEmpty && arena.touchedBytes > KEPT_ARENA_BYTES) {
      open.delete(arena);
      collectGarbageSoon(arena.touchedBytes);
    } else {
      open.add(arena);
    }
  }

  private arenasFor(slotBytes: number): Set<Arena> {
    const open = this.openArenas.get(slotBytes) ?? new Set();
    this.openArenas.set(slotBytes, open);
    return open;
  }
}

const emptyHeap = new Heap(0);

/** Gives arrays a length and no bytes, for a filter that is built only to read or make its header. */
export const WITHOUT_BYTES: Allocator = {
  allocateAll: (lengths) => lengths.map((length) => new ByteArray(emptyHeap, [], 0, length)),
};

/** What an array of this length counts against the limit. */
export function chargedBytes(length: number): number {
  return slotSize(length) + ARRAY_OBJECT_BYTES;
}

function isShared(length: number): boolean {
  return length <= ARENA_BYTES / 2;
}

/** Eight slot sizes for each doubling, so a slot wastes less than an eighth. */
function slotSize(length: number): number {
  if (!isShared(length)) return length;
  const step = Math.max(16, 2 ** (28 - Math.clz32(length)));
  return Math.max(1, Math.ceil(length / step)) * step;
}

function createSegments(length: number): Arena[] {
  return Array.from(
    { length: Math.ceil(length / SEGMENT_BYTES) },
    (_, segment) => new Arena(Math.min(SEGMENT_BYTES, length - segment * SEGMENT_BYTES), 1),
  );
}
