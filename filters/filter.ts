import type { Allocator, ByteArray, Forms, Spans, Steps } from '../kernel/index.ts';
import type { MissingRanges } from './missing.ts';

/** Filters of one family support the same commands. */
export type Family = 'bloom' | 'cuckoo' | 'kmer';

/** What every filter is, to the code that stores, copies and dumps it: a header and some arrays. */
export interface Filter {
  readonly family: Family;
  /** Nine characters: the reply to TYPE, and the module type in RDB files. */
  readonly typeName: string;
  readonly arrays: readonly ByteArray[];
  readonly items: number;
  readonly capacity: number;
  /** The bytes that LOADCHUNK has yet to deliver; undefined once the filter is whole. */
  missing: MissingRanges | undefined;
  /** Whether an add never moves or clears anything, so that arrays can be read while items arrive. */
  readonly addsOnlySetBits: boolean;
  /** Whether it has a source, and may be read only while that is vouched for. */
  readonly isFollowed?: boolean;
  /** Everything about the filter but the contents of its arrays. */
  header(): Buffer;
  /** A filter with the same header, and arrays of zeros. */
  blankCopy(heap: Allocator): Filter;
  /** For a filter that ages: tells it the time, before it is read. */
  observe?(nowMs: number): void;
  /** For a filter that ages: counts the age of its newest items from this time. */
  restartClock?(nowMs: number): void;
  /** Frees anything that it holds besides its arrays. */
  release?(): void;
  /** Items looked up, and reported, since the filter was created or loaded. */
  readonly lookups: number;
  readonly hits: number;
  /** How full it is, from its counts alone. */
  readonly load: Load;
  /** It reads little or nothing of the arrays, and needs no lock on the key. */
  estimateQuickly(): Steps<QuickEstimate>;
  /** `items`, without those that have expired. */
  readonly liveItems?: number;
}

export interface QuickEstimate {
  readonly rate: number;
  /** Different items. A crowded filter has more than it has counted as new. */
  readonly items: number;
}

export interface Load {
  /** The capacity that it was created with. */
  readonly initialCapacity: number;
  /** Its items, as a share of that. */
  readonly fill: number;
  readonly layers: number;
  readonly atCapacity: 'grows' | 'refuses' | 'overfills' | 'forgets' | 'is built full';
  /** RedisBloom's cuckoo filters are given none. */
  readonly askedRate: number | undefined;
}

/** Which items a filter holds equal. */
export interface ItemType {
  readonly name: string;
  /** What an item must be, for errors. */
  readonly noun: string;
  /** The forms of as many items as fit in a batch, from number `first` on. Bytes need none. */
  readonly formsOf?: (items: Spans, first: number) => Forms;
  /** A form, as people write such items. */
  show(form: Buffer): string | Buffer;
}

/** A filter that looks up individual items, in batches. */
export interface ItemFilter extends Filter {
  readonly itemType: ItemType;
  /** Marks each item from number `first` on as PRESENT or ABSENT. */
  lookUp(items: Spans, first: number, marks: Uint8Array): void;
  /** The most work that looking up one item, or adding one, is likely to take. See STEP_WORK. */
  readonly lookupWork: number;
  readonly addWork: number;
}

/** Why items were marked REFUSED. */
export type Refusal = 'full' | 'out of memory' | 'cannot grow';

export function* copyFilter<Type extends Filter>(filter: Type, heap: Allocator): Steps<Type> {
  const copy = filter.blankCopy(heap) as Type;
  const targets = copy.arrays;
  for (const [index, array] of filter.arrays.entries()) {
    yield;
    yield* targets[index].copyFrom(array);
  }
  copy.missing = filter.missing;
  return copy;
}

export function releaseFilter(filter: Filter): void {
  filter.release?.();
  for (const array of filter.arrays) array.release();
}

export function arrayBytes(filter: Filter): number {
  return filter.arrays.reduce((sum, array) => sum + array.length, 0);
}

/** Marks a filter as lacking all of its contents. */
export function markAllMissing(filter: Filter): void {
  filter.missing = [[0, arrayBytes(filter)]];
}
