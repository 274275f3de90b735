import {
  type Batch,
  type ByteArray,
  type CuckooTable,
  type KernelFunctions,
  LISTED_SLOTS,
  listUsedSlots,
  STEP_WORK,
  type Steps,
} from '../../kernel/index.ts';

export const EMPTY = 0;
const STEP_SLOTS = 32 * LISTED_SLOTS;

/**
 * One layer of a cuckoo filter: buckets of slots that hold fingerprints.
 *
 * A filter's tables are nested. Each has a multiple of the last one's buckets, and fingerprints
 * that extend the last one's, so items that look alike in one table look alike in all before it.
 * That is what makes it safe to delete the newest match, and to move a fingerprint to an older table.
 */
export abstract class Table implements CuckooTable {
  constructor(
    public array: ByteArray,
    readonly buckets: number,
    readonly bucketSize: number,
    /** Bits in a fingerprint. */
    readonly width: number,
  ) {}

  abstract lookUpMany(
    kernel: KernelFunctions,
    flags: number,
    items: number,
    address: number,
  ): number;
  placeMany?(kernel: KernelFunctions, flags: number, items: number, address: number): number;
  /** An item's first bucket. */
  abstract bucketOf(batch: Batch, item: number): number;
  abstract fingerprintOf(batch: Batch, item: number): number;
  /** A fingerprint's other bucket. Applied twice, it gives the first again. */
  abstract otherBucket(bucket: number, fingerprint: number): number;
  abstract get(slot: number): number;
  abstract set(slot: number, fingerprint: number): void;
  /** Which of a bucket's slots an eviction takes at some step. */
  protected abstract victim(step: number, origin: number): number;

  get slots(): number {
    return this.buckets * this.bucketSize;
  }

  /** The work of searching a fingerprint's two buckets. */
  get searchWork(): number {
    return 4 + this.bucketSize;
  }

  /** A lookup compares with the fingerprints in two buckets, and each may match by chance. */
  rateWith(usedSlots: number): number {
    return 1 - (1 - 1 / (2 ** this.width - 1)) ** ((2 * usedSlots) / this.buckets);
  }

  /** Whether any two items that look alike in `other` also look alike in this table. */
  isNoFinerThan(other: Table): boolean {
    return other.buckets % this.buckets === 0 && this.width <= other.width;
  }

  /** Cuts a wider fingerprint down to this table's width. */
  narrow(fingerprint: number): number {
    return (fingerprint & (-1 >>> (32 - this.width))) >>> 0;
  }

  /** The first slot, in a fingerprint's two buckets, that holds `wanted`; or -1. */
  find(bucket: number, fingerprint: number, wanted: number): number {
    const slot = this.findInBucket(bucket, wanted);
    return slot >= 0 ? slot : this.findInBucket(this.otherBucket(bucket, fingerprint), wanted);
  }

  holds(batch: Batch, item: number): boolean {
    return this.count(batch, item) > 0;
  }

  /** Counts twice if the item's two buckets are the same, as RedisBloom does. */
  count(batch: Batch, item: number): number {
    const bucket = this.bucketOf(batch, item);
    const fingerprint = this.fingerprintOf(batch, item);
    const first = bucket * this.bucketSize;
    const second = this.otherBucket(bucket, fingerprint) * this.bucketSize;
    let matches = 0;
    for (let index = 0; index < this.bucketSize; index++) {
      matches +=
        Number(this.get(first + index) === fingerprint) +
        Number(this.get(second + index) === fingerprint);
    }
    return matches;
  }

  /** Puts a fingerprint in a free slot, if its buckets have one. */
  place(bucket: number, fingerprint: number): boolean {
    const slot = this.find(bucket, fingerprint, EMPTY);
    if (slot >= 0) this.set(slot, fingerprint);
    return slot >= 0;
  }

  /** Frees a slot by moving fingerprints to their other buckets. A failure undoes every move. */
  placeByEviction(origin: number, fingerprint: number, maxIterations: number): boolean {
    let bucket = origin;
    let carried = fingerprint;
    for (let step = 0; step < maxIterations; step++) {
      carried = this.swap(bucket * this.bucketSize + this.victim(step, origin), carried);
      bucket = this.otherBucket(bucket, carried);
      const free = this.findInBucket(bucket, EMPTY);
      if (free >= 0) {
        this.set(free, carried);
        return true;
      }
    }
    for (let step = maxIterations - 1; step >= 0; step--) {
      bucket = this.otherBucket(bucket, carried);
      carried = this.swap(bucket * this.bucketSize + this.victim(step, origin), carried);
    }
    return false;
  }

  /** Visits each fingerprint, in array order. The visitor returns how much work it did. */
  *visit(visitor: (bucket: number, fingerprint: number, slot: number) => number): Steps {
    for (let first = 0, work = 0; first < this.slots; first += LISTED_SLOTS) {
      if (first % STEP_SLOTS === 0) yield;
      const used = listUsedSlots(this, first).slice();
      for (let at = 0; at < used.length; at += 2) {
        const slot = first + used[at];
        work += visitor(Math.floor(slot / this.bucketSize), used[at + 1], slot);
        if (work < STEP_WORK) continue;
        work = 0;
        yield;
      }
    }
  }

  *countUsed(): Steps<number> {
    let used = 0;
    for (let first = 0; first < this.slots; first += LISTED_SLOTS) {
      if (first % STEP_SLOTS === 0) yield;
      used += listUsedSlots(this, first).length / 2;
    }
    return used;
  }

  private findInBucket(bucket: number, wanted: number): number {
    const first = bucket * this.bucketSize;
    for (let slot = first; slot < first + this.bucketSize; slot++)
      if (this.get(slot) === wanted) return slot;
    return -1;
  }

  private swap(slot: number, fingerprint: number): number {
    const evicted = this.get(slot);
    this.set(slot, fingerprint);
    return evicted;
  }
}

/** The most work that placing a fingerprint by eviction is likely to take. Few use all their iterations. */
export function evictionWork({ bucketSize }: Table, maxIterations: number): number {
  return (maxIterations * Math.ceil(bucketSize / 4)) / 4;
}

/** Puts a finer table's fingerprint in the first of these tables that has a free slot for it. */
export function placeInAny(tables: readonly Table[], bucket: number, fingerprint: number): boolean {
  for (const table of tables)
    if (table.place(bucket % table.buckets, table.narrow(fingerprint))) return true;
  return false;
}
