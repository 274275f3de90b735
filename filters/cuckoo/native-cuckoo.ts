import { type Allocator, type HashFunction, MAX_EVICTIONS } from '../../kernel/index.ts';
import type { ItemType, Refusal } from '../filter.ts';
import { cappedSum } from '../headers/counts.ts';
import { hasPreamble } from '../headers/native-header.ts';
import { BYTES } from '../items/types.ts';
import { CuckooChain } from './chain.ts';
import {
  decodeCuckooState,
  encodeCuckooState,
  MAX_NATIVE_BUCKETS,
  MAX_NATIVE_LAYERS,
  MAX_WIDTH,
  NATIVE_CUCKOO_TYPE,
  type NativeCuckooOptions,
  type NativeCuckooState,
  rateOfWidth,
  widthForRate,
} from './native-state.ts';
import { type PackedShape, PackedTable, packedBytes } from './packed-table.ts';
import { RedisCuckoo } from './redis-cuckoo.ts';

/**
 * If an insert fails below this load, the table is not full: copies of one item have filled both of
 * its buckets. So the next table is made no larger.
 */
const CROWDED_LOAD = 0.5;

/** A cuckoo filter of Bloomery's own: sized to its capacity, and within its rate as it grows. */
export class NativeCuckoo extends CuckooChain implements NativeCuckooState {
  readonly options: NativeCuckooOptions;
  private readonly base: PackedShape;
  protected readonly hash: HashFunction;

  constructor({ options, items, deletions, tables }: NativeCuckooState, heap: Allocator) {
    const arrays = heap.allocateAll(tables.map(packedBytes));
    const base = { buckets: tables[0].buckets, width: tables[0].width };
    super(
      tables.map((shape, layer) => new PackedTable(arrays[layer], shape, base)),
      items,
      deletions,
    );
    this.options = options;
    this.base = base;
    this.hash = hashFor(base);
  }

  get typeName(): string {
    return NATIVE_CUCKOO_TYPE;
  }

  get capacity(): number {
    return cappedSum(
      this.tables.map(({ buckets }) => this.options.capacity * (buckets / this.buckets)),
    );
  }

  override get itemType(): ItemType {
    return this.options.itemType ?? BYTES;
  }

  get askedRate(): number {
    return this.options.errorRate;
  }

  get maxIterations(): number {
    return MAX_EVICTIONS;
  }

  get expansion(): number {
    return this.options.expansion;
  }

  header(): Buffer {
    return encodeCuckooState(this);
  }

  blankCopy(heap: Allocator): NativeCuckoo {
    return new NativeCuckoo(this, heap);
  }

  isAtLayerLimit(): boolean {
    return false;
  }

  addTableLike(model: PackedShape): Refusal | undefined {
    const place =
      this.tables.findLastIndex(
        ({ buckets, width }) => model.buckets % buckets === 0 && width <= model.width,
      ) + 1;
    const isNested = this.tables
      .slice(place)
      .every(({ buckets, width }) => buckets % model.buckets === 0 && width >= model.width);
    return isNested && rateOfWidth(model.width) <= this.spareRate()
      ? this.addTable(model, place)
      : 'full';
  }

  /** Each new table takes a smaller share of the unused error rate: 1/3, then 1/4, and so on. */
  protected grow(): Refusal | undefined {
    const newest = this.tables[this.layers - 1];
    const buckets = newest.buckets * (this.items >= CROWDED_LOAD * this.slots ? this.expansion : 1);
    const width = Math.max(
      newest.width,
      widthForRate(Math.max(0, this.spareRate()) / (this.layers + 2)),
    );
    return this.addTable(
      { buckets: buckets > MAX_NATIVE_BUCKETS ? newest.buckets : buckets, width },
      this.layers,
    );
  }

  private spareRate(): number {
    return this.tables.reduce(
      (spare, { width }) => spare - rateOfWidth(width),
      this.options.errorRate,
    );
  }

  private addTable(shape: PackedShape, place: number): Refusal | undefined {
    if (this.expansion === 0 || shape.width > MAX_WIDTH || this.layers === MAX_NATIVE_LAYERS)
      return 'full';
    const array = this.tables[0].array.heap.tryAllocate(packedBytes(shape));
    if (!array) return 'out of memory';
    this.tables = this.tables.toSpliced(place, 0, new PackedTable(array, shape, this.base));
    return undefined;
  }
}

function hashFor({ buckets, width }: PackedShape): HashFunction {
  return (kernel, items, origin) => kernel.packedCuckooHash(items, origin, buckets, width);
}

/** Takes RedisBloom's header or ours. Throws FormatError. */
export function cuckooFromHeader(header: Buffer, heap: Allocator): CuckooChain {
  return hasPreamble(header, NATIVE_CUCKOO_TYPE)
    ? new NativeCuckoo(decodeCuckooState(header), heap)
    : RedisCuckoo.fromHeader(header, heap);
}
