import type { Allocator, ByteArray, HashFunction } from '../../kernel/index.ts';
import { arrayBytes, type Refusal } from '../filter.ts';
import { ByteTable, MAX_BUCKETS } from './byte-table.ts';
import { CuckooChain } from './chain.ts';
import {
  bucketsInLayer,
  checkRedisCuckoo,
  HEADER,
  MAX_LAYERS,
  type RedisCuckooState,
  roundUpToPowerOfTwo,
} from './redis-state.ts';
import type { Table } from './table.ts';

export const REDIS_CUCKOO_TYPE = 'MBbloomCF';
const DELETIONS_BEFORE_COMPACTING = 0.1;

const hash: HashFunction = (kernel, items, origin) => kernel.byteCuckooHash(items, origin);

export interface RedisCuckooOptions {
  readonly capacity: number;
  readonly bucketSize: number;
  readonly maxIterations: number;
  readonly expansion: number;
}

/** RedisBloom's cuckoo filter, bit for bit. */
export class RedisCuckoo extends CuckooChain {
  readonly maxIterations: number;
  readonly expansion: number;

  constructor(state: RedisCuckooState, arrays: readonly ByteArray[]) {
    super(
      arrays.map((array) => new ByteTable(array, state.bucketSize)),
      state.items,
      state.deletions,
    );
    this.maxIterations = state.maxIterations;
    this.expansion = state.expansion;
  }

  static create(
    { capacity, bucketSize, maxIterations, expansion }: RedisCuckooOptions,
    heap: Allocator,
  ): RedisCuckoo {
    const buckets = roundUpToPowerOfTwo(Math.max(1, Math.floor(capacity / bucketSize)));
    const shape = { buckets, bucketSize, maxIterations, expansion: roundUpToPowerOfTwo(expansion) };
    return RedisCuckoo.blank({ layers: 1, items: 0, deletions: 0, ...shape }, heap);
  }

  static fromHeader(header: Buffer, heap: Allocator): RedisCuckoo {
    const [state] = HEADER.unpackAll(header, 0, 1);
    checkRedisCuckoo(state);
    return RedisCuckoo.blank(state, heap);
  }

  private static blank(state: RedisCuckooState, heap: Allocator): RedisCuckoo {
    const lengths = Array.from(
      { length: state.layers },
      (_, layer) => bucketsInLayer(state, layer) * state.bucketSize,
    );
    return new RedisCuckoo(state, heap.allocateAll(lengths));
  }

  get typeName(): string {
    return REDIS_CUCKOO_TYPE;
  }

  get capacity(): number {
    return arrayBytes(this);
  }

  get askedRate(): undefined {
    return undefined;
  }

  header(): Buffer {
    return HEADER.pack(this);
  }

  blankCopy(heap: Allocator): RedisCuckoo {
    return RedisCuckoo.blank(this, heap);
  }

  isAtLayerLimit(maxLayers: number): boolean {
    return this.layers >= maxLayers;
  }

  /** The format fixes each layer's size, so this works only where the next one has the right size. */
  addTableLike(model: Table, maxLayers: number): Refusal | undefined {
    return bucketsInLayer(this, this.layers) === model.buckets ? this.grow(maxLayers) : 'full';
  }

  override compactsWithin(deletions: number): boolean {
    const itemsLeft = this.items - deletions;
    return this.layers > 1 && this.deletions + deletions > DELETIONS_BEFORE_COMPACTING * itemsLeft;
  }

  protected get hash(): HashFunction {
    return hash;
  }

  protected grow(maxLayers: number): Refusal | undefined {
    const buckets = bucketsInLayer(this, this.layers);
    if (buckets === 0 || buckets > MAX_BUCKETS || this.layers >= Math.min(maxLayers, MAX_LAYERS))
      return 'full';
    const array = this.tables[0].array.heap.tryAllocate(buckets * this.bucketSize);
    if (!array) return 'out of memory';
    this.tables = this.tables.concat(new ByteTable(array, this.bucketSize));
    return undefined;
  }
}
