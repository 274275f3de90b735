import {
  HASH_WORDS,
  type HashFunction,
  hashBatch,
  hashes,
  type Spans,
} from '../../kernel/batch.ts';
import type { ByteArray } from '../../kernel/byte-array.ts';
import type { Heap } from '../../kernel/heap.ts';
import { ABSENT, CHANGED, PRESENT, REFUSED } from '../../kernel/marks.ts';
import { arrayBytes, type Refusal } from '../filter.ts';
import { ByteTable, EMPTY, MAX_BUCKETS } from './byte-table.ts';
import type { CuckooFilter, InsertOptions } from './cuckoo-filter.ts';
import {
  bucketsInLayer,
  checkRedisCuckoo,
  HEADER,
  MAX_LAYERS,
  type RedisCuckooState,
  roundUpToPowerOfTwo,
} from './redis-state.ts';

export const REDIS_CUCKOO_TYPE = 'MBbloomCF';
const DELETIONS_BEFORE_COMPACTING = 0.1;

const cuckooHash: HashFunction = (kernel, items, origin) => kernel.cuckooHash(items, origin);
const hashAt = (index: number): number => hashes[index * HASH_WORDS];
const fingerprintAt = (index: number): number => hashes[index * HASH_WORDS + 2];
/** Where the sums of prefetching loads go, so that the compiler cannot drop them. */
const touched = new Int32Array(1);

export interface RedisCuckooOptions {
  readonly capacity: number;
  readonly bucketSize: number;
  readonly maxIterations: number;
  readonly expansion: number;
}

/** RedisBloom's cuckoo filter (after Fan et al. 2014), bit for bit. */
export class RedisCuckoo implements CuckooFilter {
  readonly buckets: number;
  readonly bucketSize: number;
  readonly maxIterations: number;
  readonly expansion: number;
  items: number;
  deletions: number;
  private tables: readonly ByteTable[];

  constructor(state: RedisCuckooState, arrays: readonly ByteArray[]) {
    this.buckets = state.buckets;
    this.bucketSize = state.bucketSize;
    this.maxIterations = state.maxIterations;
    this.expansion = state.expansion;
    this.items = state.items;
    this.deletions = state.deletions;
    this.tables = arrays.map((array) => new ByteTable(array, state.bucketSize));
  }

  static create(
    { capacity, bucketSize, maxIterations, expansion }: RedisCuckooOptions,
    heap: Heap,
  ): RedisCuckoo {
    const buckets = roundUpToPowerOfTwo(Math.max(1, Math.floor(capacity / bucketSize)));
    const shape = { buckets, bucketSize, maxIterations, expansion: roundUpToPowerOfTwo(expansion) };
    return RedisCuckoo.blank({ ...shape, layers: 1, items: 0, deletions: 0 }, heap);
  }

  static fromHeader(header: Buffer, heap: Heap): RedisCuckoo {
    const [state] = HEADER.unpackAll(header, 0, 1);
    checkRedisCuckoo(state);
    return RedisCuckoo.blank(state, heap);
  }

  private static blank(state: RedisCuckooState, heap: Heap): RedisCuckoo {
    const lengths = Array.from(
      { length: state.layers },
      (_, layer) => bucketsInLayer(state, layer) * state.bucketSize,
    );
    return new RedisCuckoo(state, heap.allocateAll(lengths));
  }

  get family(): 'cuckoo' {
    return 'cuckoo';
  }

  get typeName(): string {
    return REDIS_CUCKOO_TYPE;
  }

  get arrays(): ByteArray[] {
    return this.tables.map((table) => table.array);
  }

  get layers(): number {
    return this.tables.length;
  }

  get capacity(): number {
    return arrayBytes(this);
  }

  header(): Buffer {
    return HEADER.pack(this);
  }

  blankCopy(heap: Heap): RedisCuckoo {
    return RedisCuckoo.blank(this, heap);
  }

  isAtLayerLimit(maxLayers: number): boolean {
    return this.layers >= maxLayers;
  }

  lookUp(items: Spans, first: number, marks: Uint8Array): void {
    for (let start = first; start < items.count; ) {
      const count = this.hashAndTouch(items, start);
      for (let index = 0; index < count; index++) {
        marks[start + index] = this.copiesAt(index) > 0 ? PRESENT : ABSENT;
      }
      start += count;
    }
  }

  count(items: Spans, first: number): number[] {
    const counts: number[] = [];
    while (first + counts.length < items.count) {
      const count = this.hashAndTouch(items, first + counts.length);
      for (let index = 0; index < count; index++) counts.push(this.copiesAt(index));
    }
    return counts;
  }

  insert(
    items: Spans,
    first: number,
    marks: Uint8Array,
    { unlessPresent, maxLayers, isRun }: InsertOptions,
  ): Refusal | undefined {
    let refusal: Refusal | undefined;
    for (let start = first; start < items.count; ) {
      const count = this.hashAndTouch(items, start);
      for (let index = 0; index < count; index++) {
        if (isRun && this.isAtLayerLimit(maxLayers)) {
          marks[start + index] = REFUSED;
          refusal = 'cannot grow';
        } else if (unlessPresent && this.copiesAt(index) > 0) {
          marks[start + index] = PRESENT;
        } else {
          const refused = this.insertOne(hashAt(index), fingerprintAt(index), maxLayers);
          marks[start + index] = refused ? REFUSED : CHANGED;
          refusal ??= refused;
        }
      }
      start += count;
    }
    return refusal;
  }

  delete(items: Spans, first: number, marks: Uint8Array): void {
    for (let start = first; start < items.count; ) {
      const count = this.hashAndTouch(items, start);
      for (let index = 0; index < count; index++) {
        marks[start + index] = this.deleteOne(hashAt(index), fingerprintAt(index))
          ? CHANGED
          : ABSENT;
      }
      start += count;
    }
  }

  /** Moves fingerprints to older layers, and drops the newest layers that this empties. */
  compact(stopsEarly = false): void {
    for (let layer = this.tables.length - 1; layer >= 1; layer--) {
      const older = this.tables.slice(0, layer);
      const table = this.tables[layer];
      if (!table.drainInto(older)) {
        if (stopsEarly) break;
      } else if (layer === this.tables.length - 1) {
        this.tables = older;
        table.array.release();
      }
    }
    this.deletions = 0;
  }

  /** Hashes a batch and brings its buckets into the cache, with all the misses in flight at once. */
  private hashAndTouch(items: Spans, start: number): number {
    const count = hashBatch(items, start, cuckooHash);
    const newest = this.tables[this.tables.length - 1];
    let sum = 0;
    for (let index = 0; index < count; index++)
      sum += newest.touch(hashAt(index), fingerprintAt(index));
    touched[0] = sum;
    return count;
  }

  private copiesAt(index: number): number {
    let copies = 0;
    for (const table of this.tables) copies += table.count(hashAt(index), fingerprintAt(index));
    return copies;
  }

  private insertOne(hash: number, fingerprint: number, maxLayers: number): Refusal | undefined {
    while (!this.place(hash, fingerprint)) {
      const refusal = this.grow(maxLayers);
      if (refusal) return refusal;
    }
    this.items++;
    return undefined;
  }

  private place(hash: number, fingerprint: number): boolean {
    const { tables } = this;
    for (let layer = tables.length - 1; layer >= 0; layer--) {
      if (tables[layer].place(hash, fingerprint)) return true;
    }
    return tables[tables.length - 1].placeByEviction(hash, fingerprint, this.maxIterations);
  }

  private grow(maxLayers: number): Refusal | undefined {
    const buckets = bucketsInLayer(this, this.layers);
    if (buckets === 0 || buckets > MAX_BUCKETS) return 'full';
    if (this.layers >= Math.min(maxLayers, MAX_LAYERS)) return 'full';
    const array = this.tables[0].array.heap.tryAllocate(buckets * this.bucketSize);
    if (!array) return 'out of memory';
    this.tables = this.tables.concat(new ByteTable(array, this.bucketSize));
    return undefined;
  }

  private deleteOne(hash: number, fingerprint: number): boolean {
    for (let layer = this.tables.length - 1; layer >= 0; layer--) {
      const table = this.tables[layer];
      const slot = table.find(hash, fingerprint, fingerprint);
      if (slot < 0) continue;
      table.array.set(slot, EMPTY);
      // Only a forged header can undercount, and a negative count could not be saved.
      this.items = Math.max(0, this.items - 1);
      this.deletions++;
      if (this.layers > 1 && this.deletions > DELETIONS_BEFORE_COMPACTING * this.items)
        this.compact(true);
      return true;
    }
    return false;
  }
}
