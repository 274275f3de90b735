import {
  ABSENT,
  type Allocator,
  accessWork,
  addToArray,
  type Batch,
  type ByteArray,
  type Geometry,
  hashBatch,
  lookUpInArray,
  PRESENT,
  REFUSED,
  type Spans,
  type Steps,
  sampleCells,
} from '../../kernel/index.ts';
import { checkFormat } from '../errors.ts';
import type { Filter, ItemFilter, ItemType, Load, QuickEstimate, Refusal } from '../filter.ts';
import { cappedCount, cappedSum } from '../headers/counts.ts';
import { changeByForm, lookUpByForm } from '../items/by-form.ts';
import { BYTES } from '../items/types.ts';
import { itemsFor } from '../layouts/fill.ts';
import { expectedRate, type Layout } from '../layouts/layout.ts';
import type { MissingRanges } from '../missing.ts';

/** A rate that halves with each layer underflows to 0 before there are this many. */
const MAX_LAYERS = 2048;
/** A full layer has half of its bits set, so it rules an item out in two probes on average. */
const OLDER_LAYER_WORK = 2;

const SAMPLE_BYTES = 16 * 1024;

export interface LayerShape extends Geometry {
  readonly capacity: number;
  readonly errorRate: number;
  readonly sizeBytes: number;
}

export interface Layer<Shape extends LayerShape = LayerShape> {
  readonly shape: Shape;
  readonly array: ByteArray;
  /** How many items it has taken. */
  added: number;
}

export type BlankLayer<Shape extends LayerShape = LayerShape> = Omit<Layer<Shape>, 'array'>;

/**
 * A scalable Bloom filter (Almeida et al. 2007): when a layer is full, a new one with a lower error
 * rate is added.
 */
export abstract class BloomChain<Shape extends LayerShape = LayerShape> implements ItemFilter {
  lookups = 0;
  hits = 0;
  missing: MissingRanges | undefined = undefined;

  // Most filters have one layer, and such a filter is that layer itself. This spares each command
  // three cache misses, and each key 88 bytes. Only code that is handed a `Layer` uses these.
  shape!: Shape;
  array!: ByteArray;
  added!: number;
  private several!: readonly Layer<Shape>[] | undefined;

  constructor(layers: readonly Layer<Shape>[]) {
    this.layers = layers;
  }

  abstract get typeName(): string;
  abstract get layout(): Layout;
  /** The rate that was asked for. */
  abstract get errorRate(): number;
  /** How many times larger each layer is than the last; undefined if the filter never grows. */
  abstract get growth(): number | undefined;
  /** The next layer's error rate, as a share of the newest's. */
  abstract get tightening(): number;
  abstract header(): Buffer;
  abstract blankCopy(heap: Allocator): Filter;
  /** The work of sizing and allocating a layer. */
  protected abstract get growthWork(): number;
  /** The shape of the layer after `newest`, if there can be one. */
  protected abstract nextShape(newest: Shape, index: number): Shape | undefined;

  get family(): 'bloom' {
    return 'bloom';
  }

  get addsOnlySetBits(): boolean {
    return true;
  }

  get layers(): readonly Layer<Shape>[] {
    return this.several ?? [this];
  }

  set layers(layers: readonly Layer<Shape>[]) {
    ({ shape: this.shape, array: this.array, added: this.added } = layers[0]);
    this.several = layers.length > 1 ? layers : undefined;
  }

  get isOneLayer(): boolean {
    return this.several === undefined;
  }

  /** The layers that users are told of. */
  get layerCount(): number {
    return this.layers.length;
  }

  private get newest(): Layer<Shape> {
    return this.several === undefined ? this : this.several[this.several.length - 1];
  }

  get itemType(): ItemType {
    return BYTES;
  }

  get isFollowed(): boolean {
    return false;
  }

  get seed(): bigint {
    return 0n;
  }

  /** The layers that lookups search. A rolling filter leaves out its expired ones. */
  get liveLayers(): readonly Layer<Shape>[] {
    return this.layers;
  }

  get liveItems(): number {
    return cappedSum(this.liveLayers.map((layer) => layer.added));
  }

  get bits(): number {
    return this.layers.reduce((sum, layer) => sum + layer.shape.bits, 0);
  }

  get arrays(): ByteArray[] {
    return this.layers.map((layer) => layer.array);
  }

  get items(): number {
    return cappedSum(this.layers.map((layer) => layer.added));
  }

  get capacity(): number {
    return cappedSum(this.layers.map((layer) => layer.shape.capacity));
  }

  get lookupWork(): number {
    const { shape, added } = this.newest;
    const older = (this.several?.length ?? 1) - 1;
    const newestWork =
      Math.max(1, shape.hashes) * accessWork(shape.sizeBytes, added * shape.hashes);
    return newestWork + older * OLDER_LAYER_WORK;
  }

  get addWork(): number {
    const growing = this.growth === undefined ? 0 : this.growthWork / this.newest.shape.capacity;
    return this.lookupWork + growing;
  }

  get load(): Load {
    const initialCapacity = this.shape.capacity;
    return {
      initialCapacity,
      fill: this.items / initialCapacity,
      layers: this.layers.length,
      atCapacity: this.growth === undefined ? 'refuses' : 'grows',
      askedRate: this.errorRate,
    };
  }

  *estimateQuickly(): Steps<QuickEstimate> {
    const total = { rate: 0, items: 0 };
    for (const layer of this.liveLayers) {
      yield;
      const items = this.differentItemsIn(layer);
      if (items > 0) total.rate += (1 - total.rate) * expectedRate(this.layout, items, layer.shape);
      total.items += items;
    }
    return total;
  }

  /** The layers that it would add, one after another, if memory had no limit. */
  *futureShapes(): Generator<Shape, void> {
    let shape: Shape | undefined = this.newest.shape;
    for (let index = this.layers.length; this.growth !== undefined && index < MAX_LAYERS; index++) {
      shape = this.nextShape(shape, index);
      if (!shape) return;
      yield shape;
    }
  }

  observe?(nowMs: number): void;

  lookUp(items: Spans, first: number, marks: Uint8Array): void {
    const { formsOf } = this.itemType;
    if (formsOf) {
      const doubts = lookUpByForm(formsOf, items, first, marks, this.lookUpForms.bind(this));
      this.hits += doubts;
    } else {
      this.lookUpForms(items, first, marks);
    }
  }

  /** Marks the new items CHANGED, REFUSED or MISTYPED, exactly as adding them one by one would. */
  add(items: Spans, first: number, marks: Uint8Array): Refusal | undefined {
    const { formsOf } = this.itemType;
    return formsOf
      ? changeByForm(formsOf, items, first, marks, this.addForms.bind(this))
      : this.addForms(items, first, marks);
  }

  protected lookUpForms(items: Spans, first: number, marks: Uint8Array): void {
    const { newest, layout, seed } = this;
    // Only a filter with several layers can have expired ones.
    const layers = this.several && this.liveLayers;
    this.lookups += items.count - first;
    for (let start = first; start < items.count; ) {
      const batch = hashBatch(items, start, marks, layout.hash, seed);
      this.hits +=
        layers === undefined
          ? lookUpInArray(batch, newest.array, layout.probe, newest.shape)
          : this.lookUpIn(layers, layers.length, batch);
      start = batch.end;
    }
  }

  protected addForms(items: Spans, first: number, marks: Uint8Array): Refusal | undefined {
    let refusal: Refusal | undefined;
    for (let start = first; start < items.count; ) {
      const batch = this.hash(items, start, marks);
      start = batch.end;
      if (this.several) this.lookUpIn(this.several, this.several.length - 1, batch);
      refusal = this.addToNewest(batch, refusal);
    }
    return refusal;
  }

  /** Returns the filter to the state it was created in. */
  clear(): void {
    const [{ shape, array }, ...later] = this.layers;
    for (const layer of later) layer.array.release();
    this.layers = [{ shape, array: array.cleared(), added: 0 }];
  }

  protected hash(items: Spans, start: number, marks: Uint8Array): Batch {
    return hashBatch(items, start, marks, this.layout.hash, this.seed);
  }

  /**
   * Searches the first `count` layers, and returns how many items they report. The newest goes
   * first, since it usually holds the most items.
   */
  protected lookUpIn(layers: readonly Layer<Shape>[], count: number, batch: Batch): number {
    let found = 0;
    for (let index = count - 1; index >= 0 && found < batch.end - batch.start; index--) {
      found += lookUpInArray(batch, layers[index].array, this.layout.probe, layers[index].shape);
    }
    return found;
  }

  protected roomIn({ shape, added }: Layer<Shape>): number {
    return shape.capacity - added;
  }

  /** Past its capacity, a layer misses adds that are false positives. Counters count repeats. */
  private differentItemsIn({ added, shape, array }: Layer<Shape>): number {
    const { layout } = this;
    const hasCounters = layout.cellBits > 1;
    if ((added <= shape.capacity && !hasCounters) || array.isReleased) return added;
    const fill = sampleCells(array, hasCounters, SAMPLE_BYTES);
    return itemsFor(layout, shape, (fill * shape.bits) / layout.cellBits);
  }

  private addToNewest(batch: Batch, earlierRefusal: Refusal | undefined): Refusal | undefined {
    const { marks, end } = batch;
    for (; batch.start < end; batch.end = end) {
      const { newest } = this;
      const room = this.roomIn(newest);
      if (room > 0) {
        // Add no more items than the layer has capacity left for, so that it cannot overfill.
        batch.end = Math.min(end, batch.start + room);
        const added = addToArray(batch, newest.array, this.layout.probe, newest.shape);
        newest.added = cappedCount(newest.added + added);
        batch.start = batch.end;
        continue;
      }
      lookUpInArray(batch, newest.array, this.layout.probe, newest.shape);
      while (batch.start < end && marks[batch.start] === PRESENT) batch.start++;
      if (batch.start === end) break;
      const refusal = earlierRefusal ?? this.grow(newest);
      if (refusal) {
        for (let item = batch.start; item < end; item++)
          if (marks[item] === ABSENT) marks[item] = REFUSED;
        return refusal;
      }
    }
    return earlierRefusal;
  }

  protected grow(newest: Layer<Shape>): Refusal | undefined {
    if (this.growth === undefined) return 'full';
    const shape =
      this.layers.length < MAX_LAYERS && this.nextShape(newest.shape, this.layers.length);
    if (!shape) return 'cannot grow';
    const array = newest.array.heap.tryAllocate(shape.sizeBytes);
    if (!array) return 'out of memory';
    // `concat` makes an array of the exact size, where `push` would allocate 16 spare elements.
    this.layers = this.layers.concat({ shape, array, added: 0 });
    return undefined;
  }
}

export function isBloom(filter: Filter): filter is BloomChain {
  return filter.family === 'bloom';
}

/** Layers of these shapes and counts, with arrays of zeros. */
export function blankLayers<Shape extends LayerShape>(
  layers: readonly BlankLayer<Shape>[],
  heap: Allocator,
): Layer<Shape>[] {
  const arrays = heap.allocateAll(layers.map(({ shape }) => shape.sizeBytes));
  return layers.map(({ shape, added }, index) => ({ shape, array: arrays[index], added }));
}

export function checkLayerCount(count: number): void {
  checkFormat(count >= 1 && count <= MAX_LAYERS, `a Bloom filter has 1 to ${MAX_LAYERS} layers`);
}
