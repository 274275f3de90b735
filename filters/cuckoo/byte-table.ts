import type { ByteArray } from '../../kernel/byte-array.ts';

export const EMPTY = 0;
/** So that the low 32 bits of a hash choose a bucket. */
export const MAX_BUCKETS = 2 ** 32;

function otherHash(hash: number, fingerprint: number): number {
  return hash ^ Math.imul(fingerprint, 0x5bd1e995);
}

/**
 * A layer of RedisBloom's cuckoo filter: a power of two of buckets, of one-byte slots. A hash's
 * low bits name one bucket, and with the fingerprint the other. Slots are offsets in the array.
 */
export class ByteTable {
  private readonly mask: number;

  constructor(
    readonly array: ByteArray,
    readonly bucketSize: number,
  ) {
    this.mask = (this.buckets - 1) | 0;
  }

  get buckets(): number {
    return this.array.length / this.bucketSize;
  }

  /** Loads an item's two buckets, and waits for neither. The sum only keeps the loads alive. */
  touch(hash: number, fingerprint: number): number {
    const { array } = this;
    return (
      array.get(this.firstSlot(hash)) + array.get(this.firstSlot(otherHash(hash, fingerprint)))
    );
  }

  /** The first of an item's slots that holds `wanted`, or -1. */
  find(hash: number, fingerprint: number, wanted: number): number {
    const slot = this.findInBucket(hash, wanted);
    return slot >= 0 ? slot : this.findInBucket(otherHash(hash, fingerprint), wanted);
  }

  count(hash: number, fingerprint: number): number {
    const { array } = this;
    const first = this.firstSlot(hash);
    const second = this.firstSlot(otherHash(hash, fingerprint));
    let matches = 0;
    for (let index = 0; index < this.bucketSize; index++) {
      // No branch on what was loaded, so that the next item's misses overlap with this one's.
      matches += ((array.get(first + index) ^ fingerprint) - 1) >>> 31;
      matches += ((array.get(second + index) ^ fingerprint) - 1) >>> 31;
    }
    return matches;
  }

  /** Puts a fingerprint in a free slot, if its buckets have one. */
  place(hash: number, fingerprint: number): boolean {
    const slot = this.find(hash, fingerprint, EMPTY);
    if (slot >= 0) this.array.set(slot, fingerprint);
    return slot >= 0;
  }

  /** Makes room by moving fingerprints to their other buckets. A failure undoes every move. */
  placeByEviction(hash: number, fingerprint: number, maxIterations: number): boolean {
    let bucket = hash;
    let carried = fingerprint;
    for (let step = 0; step < maxIterations; step++) {
      carried = this.swap(bucket, step, carried);
      bucket = otherHash(bucket, carried);
      const free = this.findInBucket(bucket, EMPTY);
      if (free >= 0) {
        this.array.set(free, carried);
        return true;
      }
    }
    for (let step = maxIterations - 1; step >= 0; step--) {
      bucket = otherHash(bucket, carried);
      carried = this.swap(bucket, step, carried);
    }
    return false;
  }

  /** Moves what it can into the first of `older` that has room. Answers whether that was all. */
  drainInto(older: readonly ByteTable[]): boolean {
    const { array } = this;
    let drained = true;
    for (let slot = 0; slot < array.length; slot++) {
      const fingerprint = array.get(slot);
      if (fingerprint === EMPTY) continue;
      const bucket = Math.floor(slot / this.bucketSize);
      if (older.some((table) => table.place(bucket, fingerprint))) array.set(slot, EMPTY);
      else drained = false;
    }
    return drained;
  }

  private firstSlot(hash: number): number {
    return ((hash & this.mask) >>> 0) * this.bucketSize;
  }

  private findInBucket(hash: number, wanted: number): number {
    const first = this.firstSlot(hash);
    for (let slot = first; slot < first + this.bucketSize; slot++) {
      if (this.array.get(slot) === wanted) return slot;
    }
    return -1;
  }

  private swap(hash: number, step: number, fingerprint: number): number {
    const slot = this.firstSlot(hash) + (step % this.bucketSize);
    const evicted = this.array.get(slot);
    this.array.set(slot, fingerprint);
    return evicted;
  }
}
