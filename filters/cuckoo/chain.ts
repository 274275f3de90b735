import {
  ABSENT,
  type Allocator,
  accessWork,
  type Batch,
  type ByteArray,
  CHANGED,
  type HashFunction,
  hashBatch,
  lookUpInTable,
  PRESENT,
  placeInTable,
  REFUSED,
  runToEnd,
  type Spans,
  type Steps,
} from '../../kernel/index.ts';
import type { Filter, ItemFilter, ItemType, Load, QuickEstimate, Refusal } from '../filter.ts';
import { cappedCount } from '../headers/counts.ts';
import { changeByForm, countByForm, lookUpByForm } from '../items/by-form.ts';
import { BYTES } from '../items/types.ts';
import type { MissingRanges } from '../missing.ts';
import { EMPTY, evictionWork, placeInAny, type Table } from './table.ts';

/**
 * How many items go to the kernel at a time. It is small because the kernel stops at the first item
 * that needs an eviction, and the rest must be sent again.
 */
const PLACED_ITEMS = 64;

export interface InsertOptions {
  /** Leave out an item that the filter already reports. */
  readonly unlessPresent: boolean;
  /** The limit on the layers of RedisBloom's kind of filter. */
  readonly maxLayers: number;
  /**
   * The items are merged pipelined calls. Each is refused once the filter has `maxLayers` layers,
   * as it would be if it had been sent alone.
   */
  readonly isItemPerCall: boolean;
}

/** A cuckoo filter (Fan et al. 2014) that grows by adding tables. */
export abstract class CuckooChain implements ItemFilter {
  lookups = 0;
  hits = 0;
  missing: MissingRanges | undefined = undefined;

  constructor(
    public tables: readonly Table[],
    public items: number,
    public deletions: number,
  ) {}

  abstract get typeName(): string;
  abstract get capacity(): number;
  abstract get askedRate(): number | undefined;
  abstract get maxIterations(): number;
  abstract get expansion(): number;
  abstract header(): Buffer;
  abstract blankCopy(heap: Allocator): Filter;
  /** Whether every insert is refused, even one that would fit. */
  abstract isAtLayerLimit(maxLayers: number): boolean;
  /** Adds a table shaped like `model`, for a merge, if the filter's rules allow one. */
  abstract addTableLike(model: Table, maxLayers: number): Refusal | undefined;
  protected abstract get hash(): HashFunction;
  protected abstract grow(maxLayers: number): Refusal | undefined;

  get family(): 'cuckoo' {
    return 'cuckoo';
  }

  get itemType(): ItemType {
    return BYTES;
  }

  get addsOnlySetBits(): boolean {
    return false;
  }

  get arrays(): ByteArray[] {
    return this.tables.map((table) => table.array);
  }

  get layers(): number {
    return this.tables.length;
  }

  get buckets(): number {
    return this.tables[0].buckets;
  }

  get bucketSize(): number {
    return this.tables[0].bucketSize;
  }

  get lookupWork(): number {
    const { tables, items } = this;
    const newest = tables[tables.length - 1];
    return tables.length * newest.searchWork + accessWork(newest.array.length, items);
  }

  get addWork(): number {
    return this.lookupWork + evictionWork(this.tables[0], this.maxIterations);
  }

  get load(): Load {
    const { tables, items, layers, expansion, askedRate } = this;
    const initialCapacity = Math.round(this.capacity * (tables[0].slots / this.slots));
    const atCapacity = expansion === 0 ? 'refuses' : 'grows';
    return { initialCapacity, fill: items / initialCapacity, layers, atCapacity, askedRate };
  }

  get slots(): number {
    return this.tables.reduce((sum, table) => sum + table.slots, 0);
  }

  /** Tables keep no counts of their own, so the older ones are taken to fill first. */
  *estimateQuickly(): Steps<QuickEstimate> {
    let [leftItems, rate] = [this.items, 0];
    for (const table of this.tables) {
      yield;
      const used = Math.min(leftItems, table.slots);
      rate += (1 - rate) * table.rateWith(used);
      leftItems -= used;
    }
    return { rate, items: this.items };
  }

  lookUp(items: Spans, first: number, marks: Uint8Array): void {
    const { formsOf } = this.itemType;
    if (formsOf) {
      const doubts = lookUpByForm(formsOf, items, first, marks, this.lookUpForms.bind(this));
      this.hits += doubts;
    } else {
      this.lookUpForms(items, first, marks);
    }
  }

  count(items: Spans, first: number, marks: Uint8Array): number[] {
    const { formsOf } = this.itemType;
    return formsOf
      ? countByForm(formsOf, items, first, this.countForms.bind(this))
      : this.countForms(items, first, marks);
  }

  /** Marks each item CHANGED, PRESENT, REFUSED or MISTYPED. The last two change nothing. */
  insert(
    items: Spans,
    first: number,
    marks: Uint8Array,
    options: InsertOptions,
  ): Refusal | undefined {
    const { formsOf } = this.itemType;
    return formsOf
      ? changeByForm(formsOf, items, first, marks, (...args) => this.insertForms(...args, options))
      : this.insertForms(items, first, marks, options);
  }

  /** Removes one copy of each item, and marks it CHANGED, or else ABSENT or MISTYPED. */
  *delete(items: Spans, first: number, marks: Uint8Array): Steps {
    const { formsOf } = this.itemType;
    // Only RedisBloom's kind compacts itself, and so takes more than one step.
    if (formsOf)
      changeByForm(formsOf, items, first, marks, (...args) => runToEnd(this.deleteForms(...args)));
    else yield* this.deleteForms(items, first, marks);
  }

  /** Whether the filter compacts itself once this many more items are deleted. */
  compactsWithin(_deletions: number): boolean {
    return false;
  }

  /** Moves fingerprints to older tables, and drops the newest tables that this empties. */
  *compact(stopsEarly = false): Steps {
    for (let layer = this.tables.length - 1; layer >= 1; layer--) {
      const older = this.tables.slice(0, layer);
      const table = this.tables[layer];
      if (!(yield* drain(table, older))) {
        if (stopsEarly) break;
      } else if (layer === this.tables.length - 1) {
        this.tables = older;
        table.array.release();
      }
    }
    this.deletions = 0;
  }

  /** Returns the filter to the state it was created in. */
  clear(): void {
    const [first, ...later] = this.tables;
    for (const { array } of later) array.release();
    first.array = first.array.cleared();
    this.tables = [first];
    this.items = 0;
    this.deletions = 0;
  }

  countAdded(items: number): void {
    this.items = cappedCount(this.items + items);
  }

  /** Empties a slot. */
  remove(table: Table, slot: number): void {
    table.set(slot, EMPTY);
    // Only a forged header can undercount, and a negative count could not be saved.
    this.items = Math.max(0, this.items - 1);
    this.deletions = cappedCount(this.deletions + 1);
  }

  private lookUpForms(items: Spans, first: number, marks: Uint8Array): void {
    const { tables } = this;
    // A found item skips the other tables, so start with the largest, or among equals the fullest.
    const isNewestFirst = this.expansion > 1;
    for (let start = first; start < items.count; ) {
      const batch = hashBatch(items, start, marks, this.hash);
      for (let step = 0; step < tables.length; step++)
        lookUpInTable(batch, tables[isNewestFirst ? tables.length - 1 - step : step]);
      start = batch.end;
    }
    let hits = 0;
    for (let item = first; item < items.count; item++) hits += Number(marks[item] === PRESENT);
    this.lookups += items.count - first;
    this.hits += hits;
  }

  private countForms(items: Spans, first: number, marks: Uint8Array): number[] {
    const counts: number[] = [];
    for (let start = first; start < items.count; ) {
      const batch = this.prefetch(items, start, marks);
      for (; start < batch.end; start++) counts.push(this.copiesOf(batch, start));
    }
    return counts;
  }

  private insertForms(
    items: Spans,
    first: number,
    marks: Uint8Array,
    { unlessPresent, maxLayers, isItemPerCall }: InsertOptions,
  ): Refusal | undefined {
    let refusal: Refusal | undefined;
    const isBarred = (): boolean => isItemPerCall && this.isAtLayerLimit(maxLayers);
    const usesKernel = !unlessPresent && this.tables[0].placeMany !== undefined;
    for (let start = first; start < items.count; ) {
      const batch = usesKernel
        ? hashBatch(items, start, marks, this.hash)
        : this.prefetch(items, start, marks);
      while (start < batch.end) {
        if (usesKernel && !isBarred()) {
          const offered = batch.slice(start, Math.min(batch.end, start + PLACED_ITEMS));
          const placed = placeInTable(offered, this.tables[this.tables.length - 1]);
          this.countAdded(placed);
          start += placed;
          if (start === offered.end) continue;
        }
        if (!isBarred() && unlessPresent && this.copiesOf(batch, start) > 0) {
          marks[start++] = PRESENT;
          continue;
        }
        const refused = isBarred() ? 'cannot grow' : this.insertOne(batch, start, maxLayers);
        marks[start++] = refused ? REFUSED : CHANGED;
        refusal ??= refused;
      }
    }
    return refusal;
  }

  private *deleteForms(items: Spans, first: number, marks: Uint8Array): Steps {
    for (let start = first; start < items.count; ) {
      // A batch does not outlast a step, so it ends at a compaction.
      const batch = this.prefetch(items, start, marks);
      let compacts = false;
      for (; start < batch.end && !compacts; start++) {
        const isDeleted = this.deleteOne(batch, start);
        marks[start] = isDeleted ? CHANGED : ABSENT;
        compacts = isDeleted && this.compactsWithin(0);
      }
      if (compacts) yield* this.compact(true);
    }
  }

  private deleteOne(batch: Batch, item: number): boolean {
    for (let layer = this.tables.length - 1; layer >= 0; layer--) {
      const table = this.tables[layer];
      const fingerprint = table.fingerprintOf(batch, item);
      const slot = table.find(table.bucketOf(batch, item), fingerprint, fingerprint);
      if (slot < 0) continue;
      this.remove(table, slot);
      return true;
    }
    return false;
  }

  /** Hashes a batch. The lookup is only to bring its buckets into the cache, many at a time. */
  private prefetch(items: Spans, start: number, marks: Uint8Array): Batch {
    const batch = hashBatch(items, start, marks, this.hash);
    if (batch.end > start + 1) lookUpInTable(batch, this.tables[this.tables.length - 1]);
    return batch;
  }

  private copiesOf(batch: Batch, item: number): number {
    let copies = 0;
    for (const table of this.tables) copies += table.count(batch, item);
    return copies;
  }

  private insertOne(batch: Batch, item: number, maxLayers: number): Refusal | undefined {
    while (!this.place(batch, item)) {
      const refusal = this.grow(maxLayers);
      if (refusal) return refusal;
    }
    this.countAdded(1);
    return undefined;
  }

  private place(batch: Batch, item: number): boolean {
    const { tables } = this;
    for (let layer = tables.length - 1; layer >= 0; layer--) {
      if (
        tables[layer].place(
          tables[layer].bucketOf(batch, item),
          tables[layer].fingerprintOf(batch, item),
        )
      )
        return true;
    }
    const newest = tables[tables.length - 1];
    return newest.placeByEviction(
      newest.bucketOf(batch, item),
      newest.fingerprintOf(batch, item),
      this.maxIterations,
    );
  }
}

export function isCuckoo(filter: Filter): filter is CuckooChain {
  return filter.family === 'cuckoo';
}

/**
 * Moves each fingerprint to the first older table with a free slot for it. Returns whether all of
 * them moved.
 */
function* drain(table: Table, older: readonly Table[]): Steps<boolean> {
  let isDrained = true;
  yield* table.visit((bucket, fingerprint, slot) => {
    if (placeInAny(older, bucket, fingerprint)) table.set(slot, EMPTY);
    else isDrained = false;
    return older.length * table.searchWork;
  });
  return isDrained;
}
