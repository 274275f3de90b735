import {
  type Batch,
  type ByteArray,
  evictInPacked,
  type KernelFunctions,
  placeInPacked,
} from '../../kernel/index.ts';
import { Table } from './table.ts';

/** Four slots a bucket reach 98% full before inserts fail (Fan et al. 2014). */
export const BUCKET_SIZE = 4;

export interface PackedShape {
  readonly buckets: number;
  readonly width: number;
}

export function packedBytes({ buckets, width }: PackedShape): number {
  return Math.ceil((buckets * BUCKET_SIZE * width) / 8);
}

function scramble(value: number): number {
  const mixed = Math.imul(value, 0x5bd1e995);
  return Math.imul(mixed ^ (mixed >>> 15), 0x2c1b3c6d) >>> 0;
}

/**
 * Bloomery's own table: any number of buckets, and fingerprints of any width with no padding
 * between.
 */
export class PackedTable extends Table {
  private readonly baseMask: number;

  /** `base` is the shape of the filter's first table. */
  constructor(
    array: ByteArray,
    { buckets, width }: PackedShape,
    readonly base: PackedShape,
  ) {
    super(array, buckets, BUCKET_SIZE, width);
    this.baseMask = (-1 >>> (32 - base.width)) | 0;
  }

  lookUpMany(kernel: KernelFunctions, flags: number, items: number, address: number): number {
    return kernel.packedCuckooLookup(
      flags,
      items,
      address,
      this.buckets,
      this.width,
      this.base.buckets,
      this.base.width,
    );
  }

  override place(bucket: number, fingerprint: number): boolean {
    return placeInPacked(this, bucket, fingerprint) ?? super.place(bucket, fingerprint);
  }

  override placeByEviction(origin: number, fingerprint: number, maxIterations: number): boolean {
    return (
      evictInPacked(this, origin, fingerprint, maxIterations) ??
      super.placeByEviction(origin, fingerprint, maxIterations)
    );
  }

  bucketOf(batch: Batch, item: number): number {
    const { buckets } = this.base;
    const spread = (batch.hashPart(item, 1) >>> 0) % ((this.buckets / buckets) >>> 0);
    return batch.hashPart(item, 0) + buckets * spread;
  }

  fingerprintOf(batch: Batch, item: number): number {
    return this.narrow(batch.hashPart(item, 2));
  }

  /** The two buckets sum to a hash of the fingerprint, which unlike XOR works for any table size. */
  otherBucket(bucket: number, fingerprint: number): number {
    const other = (scramble(fingerprint & this.baseMask) % (this.buckets >>> 0)) - bucket;
    return other < 0 ? other + this.buckets : other;
  }

  get(slot: number): number {
    const { array, width } = this;
    let byte = Math.floor((slot * width) / 8);
    const skipped = slot * width - 8 * byte;
    let value = array.get(byte) >> skipped;
    for (let bits = 8 - skipped; bits < width; bits += 8) value |= array.get(++byte) << bits;
    return this.narrow(value);
  }

  set(slot: number, fingerprint: number): void {
    const { array, width } = this;
    let byte = Math.floor((slot * width) / 8);
    const skipped = slot * width - 8 * byte;
    const flipped = this.get(slot) ^ fingerprint;
    array.set(byte, array.get(byte) ^ (flipped << skipped));
    for (let bits = 8 - skipped; bits < width; bits += 8)
      array.set(++byte, array.get(byte) ^ (flipped >>> bits));
  }

  /** Random enough to escape cycles, and the same in a replay. */
  protected victim(step: number, origin: number): number {
    return scramble(scramble(origin) + step) >>> 30;
  }
}
