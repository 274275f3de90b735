import { MemoryLimitError, OutOfMemoryError } from '../base/out-of-memory.ts';
import { SEGMENT_BYTES } from '../boundary/memory-map.ts';
import { Arena } from './arena.ts';
import { ByteArray } from './byte-array.ts';
import { oldSpaceBytes } from './object-limit.ts';
import { collectGarbageNow, collectGarbageSoon, uncollectedBytes } from './reclaim.ts';
import { LARGEST_SHARED_BYTES, SharedArenas, slotSize } from './shared-arenas.ts';

export const MAX_ARRAY_BYTES = 2 ** 40;

/** The JavaScript objects around one array: its handle, its layer, and a share of its filter. */
const ARRAY_OBJECT_BYTES = 320;
const OLD_SPACE_BYTES = oldSpaceBytes();
/** V8 aborts the process when its own heap fills, so we refuse well before. */
const USUAL_OBJECT_SHARE = 0.7;

// Memory that was freed, and that the system has yet to get back, may reach this many bytes plus a
// share. Past HOLE_SHARE of what is in use, arenas are compacted in the background. Past WASTE_SHARE
// of the limit, an allocation does that itself, and waits for the garbage collector.
const FREE_WASTE_BYTES = 4 * 1024 * 1024;
const HOLE_SHARE = 1 / 32;
const WASTE_SHARE = 1 / 8;
/** Deletes come in bursts, and an array that is about to be freed is not worth moving. */
const COMPACTION_DELAY_MS = 100;

/** The only part of a heap that is needed to build an empty filter. */
export type Allocator = Pick<Heap, 'allocateAll'>;

/** Allocates the arrays of filters inside kernels, and keeps their total within a limit. */
export class Heap {
  arrayBytes = 0;
  objectBytes = 0;
  peakBytes = 0;
  /** Whether objects may fill V8's heap, for data that was accepted earlier or elsewhere. */
  takesAllThatFits = false;
  /** Frees some of what the owner has discarded and not yet released. Returns false if there is none. */
  releaseDiscarded = (): boolean => false;
  private readonly shared = new SharedArenas(this);
  private compaction: NodeJS.Timeout | undefined;

  constructor(public limitBytes = Number.POSITIVE_INFINITY) {}

  get usedBytes(): number {
    return this.arrayBytes + this.objectBytes;
  }

  /** Memory that was freed, and that the system has yet to get back. */
  get wastedBytes(): number {
    return this.shared.holeBytes + uncollectedBytes();
  }

  /** Returns an array of zeros, or throws OutOfMemoryError. */
  allocate(length: number): ByteArray {
    this.ensureRoom(slotSize(length), ARRAY_OBJECT_BYTES);
    if (length > MAX_ARRAY_BYTES) throw new OutOfMemoryError('an array holds at most 1 TiB');
    return this.create(length);
  }

  /** Like `allocate`, for a filter that can carry on without the array. */
  tryAllocate(length: number): ByteArray | undefined {
    return unlessOutOfMemory(() => this.allocate(length));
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

  /** Releases an array, and returns zeros in its place, whatever the limit. Undefined if the system refuses. */
  tryReplace(old: ByteArray): ByteArray | undefined {
    const fresh = unlessOutOfMemory(() => this.create(old.length));
    if (!fresh) return undefined;
    old.release();
    this.limitWaste(0);
    return fresh;
  }

  /** Throws OutOfMemoryError unless there is room. Arrays may move, as in any allocation. */
  ensureRoom(arrayBytes: number, objectBytes: number): void {
    const objectLimitBytes = OLD_SPACE_BYTES * (this.takesAllThatFits ? 1 : USUAL_OBJECT_SHARE);
    while (!(this.usedBytes + arrayBytes + objectBytes <= this.limitBytes)) {
      if (this.releaseDiscarded()) continue;
      throw new MemoryLimitError(
        `the filters need more than the limit of ${this.limitBytes} bytes`,
      );
    }
    while (this.objectBytes + objectBytes > objectLimitBytes) {
      if (this.releaseDiscarded()) continue;
      throw new OutOfMemoryError("too many keys for Node's heap: raise --max-old-space-size");
    }
    this.limitWaste(arrayBytes + objectBytes);
  }

  /** Counts a buffer that is not a filter's array against the limit, until the result is called. */
  reserve(sizeBytes: number): () => void {
    this.ensureRoom(sizeBytes, 0);
    this.arrayBytes += sizeBytes;
    this.peakBytes = Math.max(this.peakBytes, this.usedBytes);
    return () => {
      this.arrayBytes -= sizeBytes;
      collectGarbageSoon(sizeBytes);
    };
  }

  /** Counts JavaScript objects that live as long as a filter; a negative size subtracts them. */
  chargeObjects(sizeBytes: number): void {
    this.objectBytes += sizeBytes;
    if (sizeBytes < 0) collectGarbageSoon(-sizeBytes);
    else this.peakBytes = Math.max(this.peakBytes, this.usedBytes);
  }

  /** Called only by `ByteArray.release`. */
  free(array: ByteArray): void {
    this.arrayBytes -= slotSize(array.length);
    this.chargeObjects(-ARRAY_OBJECT_BYTES);
    if (array.length > LARGEST_SHARED_BYTES) collectGarbageSoon(array.length);
    else this.shared.free(array);
    if (this.hasLargeHoles) this.compactAfter(COMPACTION_DELAY_MS);
  }

  private get hasLargeHoles(): boolean {
    return this.shared.holeBytes > FREE_WASTE_BYTES + HOLE_SHARE * this.usedBytes;
  }

  private create(length: number): ByteArray {
    const array = new ByteArray(length);
    if (length > LARGEST_SHARED_BYTES) array.segments = this.createSegments(length);
    else this.shared.admit(array);
    this.arrayBytes += slotSize(length);
    this.chargeObjects(ARRAY_OBJECT_BYTES);
    return array;
  }

  private createSegments(length: number): Arena[] {
    return Array.from(
      { length: Math.ceil(length / SEGMENT_BYTES) },
      (_, segment) => new Arena(this, Math.min(SEGMENT_BYTES, length - segment * SEGMENT_BYTES), 1),
    );
  }

  private compactAfter(delayMs: number): void {
    this.compaction ??= setTimeout(() => {
      this.compaction = undefined;
      if (this.compactOneArena()) this.compactAfter(1);
    }, delayMs).unref();
  }

  private compactOneArena(): boolean {
    if (!this.hasLargeHoles) return false;
    return (
      unlessOutOfMemory(() => {
        this.shared.evacuateSparsest();
        return true;
      }) ?? false
    );
  }

  /** For when filters are replaced faster than the work in the background can follow. */
  private limitWaste(comingBytes: number): void {
    const roomBytes = Math.max(0, this.limitBytes - this.usedBytes - comingBytes);
    const allowedBytes = roomBytes + 2 * FREE_WASTE_BYTES + WASTE_SHARE * this.limitBytes;
    while (this.wastedBytes > allowedBytes) {
      // Compaction needs memory for its copies, so garbage goes first if there is much of it.
      if (uncollectedBytes() <= allowedBytes / 2 && this.compactOneArena()) continue;
      if (uncollectedBytes() === 0) return;
      collectGarbageNow();
    }
  }
}

function unlessOutOfMemory<Result>(attempt: () => Result): Result | undefined {
  try {
    return attempt();
  } catch (error) {
    if (error instanceof OutOfMemoryError) return undefined;
    throw error;
  }
}

/** Gives arrays a length and no bytes, for a filter that is built only to read or make its header. */
export const WITHOUT_BYTES: Allocator = {
  allocateAll: (lengths) => lengths.map((length) => new ByteArray(length)),
};

/** What an array of this length counts against the limit. */
export function chargedBytes(length: number): number {
  return slotSize(length) + ARRAY_OBJECT_BYTES;
}
