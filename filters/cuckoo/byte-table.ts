import type { Batch, ByteArray, KernelFunctions } from '../../kernel/index.ts';
import { Table } from './table.ts';

/** So that the low 32 bits of a hash choose a bucket. */
export const MAX_BUCKETS = 2 ** 32;

/** RedisBloom's table: a power of two of buckets, and one-byte fingerprints. */
export class ByteTable extends Table {
  private readonly mask: number;

  constructor(array: ByteArray, bucketSize: number) {
    super(array, array.length / bucketSize, bucketSize, 8);
    this.mask = (this.buckets - 1) | 0;
  }

  lookUpMany(kernel: KernelFunctions, flags: number, items: number, address: number): number {
    return kernel.byteCuckooLookup(flags, items, address, this.mask, this.bucketSize);
  }

  override placeMany(
    kernel: KernelFunctions,
    flags: number,
    items: number,
    address: number,
  ): number {
    return kernel.byteCuckooPlace(flags, items, address, this.mask, this.bucketSize);
  }

  bucketOf(batch: Batch, item: number): number {
    return (batch.hashPart(item, 0) & this.mask) >>> 0;
  }

  fingerprintOf(batch: Batch, item: number): number {
    return batch.hashPart(item, 2);
  }

  otherBucket(bucket: number, fingerprint: number): number {
    return ((bucket ^ Math.imul(fingerprint, 0x5bd1e995)) & this.mask) >>> 0;
  }

  get(slot: number): number {
    return this.array.get(slot);
  }

  set(slot: number, fingerprint: number): void {
    this.array.set(slot, fingerprint);
  }

  protected victim(step: number): number {
    return step % this.bucketSize;
  }
}
