import { HASH_WORDS, hashes } from '../../kernel/batch.ts';
import type { ByteArray } from '../../kernel/byte-array.ts';
import type { KernelFunctions } from '../../kernel/functions.ts';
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

  probe(kernel: KernelFunctions): number {
    return kernel.byteCuckooLookup(this.mask, this.bucketSize);
  }

  override placeMany(kernel: KernelFunctions): number {
    return kernel.byteCuckooPlace(this.mask, this.bucketSize);
  }

  bucketOf(index: number): number {
    return (hashes[index * HASH_WORDS] & this.mask) >>> 0;
  }

  fingerprintOf(index: number): number {
    return hashes[index * HASH_WORDS + 2];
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
