import type { BloomChain } from '../filters/bloom/chain.ts';
import { MAX_CAPACITY, planBloom } from '../filters/bloom/plan.ts';
import { RollingBloom } from '../filters/bloom/rolling-bloom.ts';
import type { CuckooChain } from '../filters/cuckoo/chain.ts';
import { NativeCuckoo } from '../filters/cuckoo/native-cuckoo.ts';
import { DEFAULT_EXPANSION, planCuckoo } from '../filters/cuckoo/native-state.ts';
import { checkOption } from '../filters/errors.ts';
import { buildBloom } from '../filters/families/build-bloom.ts';
import { BLOOM, CUCKOO } from '../filters/families/traits.ts';
import type { ItemFilter, ItemType, Refusal } from '../filters/filter.ts';
import { BYTES, itemTypeNamed } from '../filters/items/types.ts';
import { LAYOUT_NAMES, layoutNamed } from '../filters/layouts/index.ts';
import { CHANGED, runToEnd, type Spans } from '../kernel/index.ts';
import { decodeFile, encodeFile } from './filter-files.ts';
import { buildFuse } from './fuse.ts';
import type { Item } from './item.ts';
import { has, hasMany } from './lookups.ts';
import { heap, releaseWith } from './memory.ts';
import { requireOfType, spansOf } from './spans.ts';

/** A copy, so that the published types spell the names out and import nothing. */
const layoutNames = [...LAYOUT_NAMES];

export interface CuckooFilterOptions {
  /** How many items it holds before it grows. */
  readonly capacity: number;
  /** The false-positive rate, which holds as it grows. 0.01 by default. */
  readonly error?: number;
  /** Which items are equal. By default, those with the same bytes. */
  readonly as?: 'bytes' | 'integer' | 'uuid' | 'folded';
}

export interface BloomFilterOptions extends CuckooFilterOptions {
  readonly layout?: Exclude<(typeof layoutNames)[number], 'firestore' | 'guava'>;
}

export type BuildOptions = Pick<CuckooFilterOptions, 'error' | 'as'>;

const DEFAULT_ERROR = 0.01;
/** Lets `from` and `build` hand a filter to a constructor, which the public types do not allow. */
const READ = Symbol('read');

/** The filter that `from` or `build` has made, if one of them is the caller. */
function filterIn<Filter>(options: unknown): Filter | undefined {
  checkOption(
    typeof options === 'object' && options !== null,
    'a filter needs options with a capacity, as in { capacity: 1_000_000 }',
  );
  return (options as { [READ]?: Filter })[READ];
}

function parseOptions(options: CuckooFilterOptions): {
  capacity: number;
  errorRate: number;
  itemType: ItemType;
} {
  const { capacity, error = DEFAULT_ERROR, as = BYTES.name, ...others } = options;
  checkOption(Object.keys(others).length === 0, `unknown option ${Object.keys(others)[0]}`);
  checkOption(
    Number.isInteger(capacity) && capacity >= 1 && capacity <= MAX_CAPACITY,
    `capacity must be an integer from 1 to ${MAX_CAPACITY}`,
  );
  checkOption(error > 0 && error < 1, 'error must be above 0 and below 1');
  return { capacity, errorRate: error, itemType: itemTypeNamed(String(as)) };
}

/** Runs a batch, and returns for each item whether it changed the filter. */
function mark(
  { itemType }: ItemFilter,
  items: Iterable<Item>,
  run: (spans: Spans, marks: Uint8Array) => Refusal | undefined,
): boolean[] {
  const spans = spansOf(items);
  requireOfType(itemType, spans);
  const marks = new Uint8Array(spans.count);
  const refusal = run(spans, marks);
  if (refusal)
    throw new RangeError(
      `some items were not added: ${refusal === 'full' ? 'the filter is full' : refusal}`,
    );
  return Array.from(marks, (given) => given === CHANGED);
}

/** A Bloom filter in this process. `has` is never false for an item that was added. */
export class BloomFilter {
  readonly #filter: BloomChain;

  constructor(options: BloomFilterOptions) {
    this.#filter = releaseWith(this, filterIn<BloomChain>(options) ?? createBloom(options));
  }

  /** The smallest filter of these items: a binary fuse. Later adds go to small layers on top, within the same rate. */
  static build(items: Iterable<Item>, options: BuildOptions = {}): BloomFilter {
    const { errorRate, itemType } = parseOptions({ capacity: 1, ...options });
    checkOption(!('capacity' in options), 'unknown option capacity');
    return new BloomFilter({ [READ]: buildFuse(items, errorRate, itemType) } as never);
  }

  /** Reads what `bloomery export` or `toBytes` wrote. Throws if it is damaged. */
  static from(file: Uint8Array): BloomFilter {
    return new BloomFilter({ [READ]: decodeFile(BLOOM, file) } as never);
  }

  /** How many items were new when they were added. */
  get size(): number {
    return this.#filter.liveItems;
  }

  /** Returns true if the item is new. */
  add(item: Item): boolean {
    return this.addMany([item])[0];
  }

  addMany(items: Iterable<Item>): boolean[] {
    if (this.#filter instanceof RollingBloom) this.#filter.advance(Date.now());
    return mark(this.#filter, items, (spans, marks) => this.#filter.add(spans, 0, marks));
  }

  has(item: Item): boolean {
    this.#filter.observe?.(Date.now());
    return has(this.#filter, item);
  }

  hasMany(items: Iterable<Item>): boolean[] {
    this.#filter.observe?.(Date.now());
    return hasMany(this.#filter, items);
  }

  /** A file for `from` or `bloomery import`. */
  toBytes(): Uint8Array {
    return encodeFile(BLOOM, this.#filter);
  }
}

function createBloom({ layout: name = 'classic', ...options }: BloomFilterOptions): BloomChain {
  const layout = layoutNamed(name);
  checkOption(layout !== undefined, `unknown layout ${name}`);
  const request = {
    ...parseOptions(options),
    layout,
    mode: 'grow',
    expansion: 2,
    hashes: 0,
    stride: 0,
    seed: 0n,
  } as const;
  return buildBloom(planBloom(request), heap);
}

/** A cuckoo filter in this process: a filter that can also delete. */
export class CuckooFilter {
  readonly #filter: CuckooChain;

  constructor(options: CuckooFilterOptions) {
    const read = filterIn<CuckooChain>(options);
    this.#filter = releaseWith(
      this,
      read ??
        new NativeCuckoo(
          planCuckoo({ ...parseOptions(options), expansion: DEFAULT_EXPANSION }),
          heap,
        ),
    );
  }

  /** Reads what `bloomery export` or `toBytes` wrote. Throws if it is damaged. */
  static from(file: Uint8Array): CuckooFilter {
    return new CuckooFilter({ [READ]: decodeFile(CUCKOO, file) } as never);
  }

  /** How many copies of items it holds. */
  get size(): number {
    return this.#filter.items;
  }

  /** Adds one more copy of the item. Returns true, or throws if the filter is full. */
  add(item: Item): boolean {
    return this.addMany([item])[0];
  }

  addMany(items: Iterable<Item>): boolean[] {
    const options = {
      unlessPresent: false,
      maxLayers: Number.POSITIVE_INFINITY,
      isItemPerCall: false,
    };
    return mark(this.#filter, items, (spans, marks) =>
      this.#filter.insert(spans, 0, marks, options),
    );
  }

  has(item: Item): boolean {
    return has(this.#filter, item);
  }

  hasMany(items: Iterable<Item>): boolean[] {
    return hasMany(this.#filter, items);
  }

  /** Removes one copy. Deleting an item that was never added can make another absent. */
  delete(item: Item): boolean {
    return mark(
      this.#filter,
      [item],
      (spans, marks) => void runToEnd(this.#filter.delete(spans, 0, marks)),
    )[0];
  }

  /** A file for `from` or `bloomery import`. */
  toBytes(): Uint8Array {
    return encodeFile(CUCKOO, this.#filter);
  }
}
