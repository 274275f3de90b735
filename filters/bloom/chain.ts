import { hashBatch, type Spans } from '../../kernel/batch.ts';
import type { ByteArray } from '../../kernel/byte-array.ts';
import type { Heap } from '../../kernel/heap.ts';
import { ABSENT, PRESENT, REFUSED } from '../../kernel/marks.ts';
import { lookUp, type Stretch, write } from '../../kernel/probe.ts';
import type { Filter, ItemFilter, Refusal } from '../filter.ts';
import type { Geometry, Layout } from '../layouts/layout.ts';

export interface LayerShape extends Geometry {
  readonly capacity: number;
  readonly errorRate: number;
  readonly sizeBytes: number;
}

export interface Layer<Shape extends LayerShape = LayerShape> {
  readonly shape: Shape;
  readonly array: ByteArray;
  items: number;
}

/** A scalable Bloom filter (Almeida et al. 2007): when a layer is full, a tighter one follows. */
export abstract class BloomChain<Shape extends LayerShape = LayerShape> implements ItemFilter {
  constructor(public layers: readonly Layer<Shape>[]) {}

  abstract get typeName(): string;
  abstract get layout(): Layout;
  /** How many times larger each layer is than the last; undefined if the filter never grows. */
  abstract get growth(): number | undefined;
  abstract header(): Buffer;
  abstract blankCopy(heap: Heap): Filter;
  /** The shape of the layer after `newest`, if there can be one. */
  protected abstract nextShape(newest: Shape): Shape | undefined;

  get family(): 'bloom' {
    return 'bloom';
  }

  get arrays(): ByteArray[] {
    return this.layers.map((layer) => layer.array);
  }

  get items(): number {
    return this.layers.reduce((sum, layer) => sum + layer.items, 0);
  }

  get capacity(): number {
    return this.layers.reduce((sum, layer) => sum + layer.shape.capacity, 0);
  }

  lookUp(items: Spans, first: number, marks: Uint8Array): void {
    for (let start = first; start < items.count; ) {
      const batch = this.hash(items, start, marks);
      this.lookUpBelow(this.layers.length, batch);
      start = batch.end;
    }
  }

  /** Marks the new items CHANGED, or REFUSED, exactly as adding them one by one would. */
  add(items: Spans, first: number, marks: Uint8Array): Refusal | undefined {
    let refusal: Refusal | undefined;
    for (let start = first; start < items.count; ) {
      const batch = this.hash(items, start, marks);
      start = batch.end;
      this.lookUpBelow(this.layers.length - 1, batch);
      refusal = this.addToNewest(batch, refusal);
    }
    return refusal;
  }

  protected hash(items: Spans, start: number, marks: Uint8Array): Stretch {
    const end = start + hashBatch(items, start, this.layout.hash);
    for (let item = start; item < end; item++) marks[item] = ABSENT;
    return { marks, batchStart: start, start, end };
  }

  /** Newest first: that layer is the largest, so it settles the most items. */
  protected lookUpBelow(layerCount: number, batch: Stretch): void {
    for (let index = layerCount - 1; index >= 0; index--) {
      const { array, shape } = this.layers[index];
      lookUp(batch, array, this.layout.lookUp, shape);
    }
  }

  private addToNewest(batch: Stretch, earlierRefusal: Refusal | undefined): Refusal | undefined {
    const { marks, end } = batch;
    for (; batch.start < end; batch.end = end) {
      const newest = this.layers[this.layers.length - 1];
      const room = newest.shape.capacity - newest.items;
      if (room > 0) {
        // No more items than there is room for, so the layer cannot fill in mid-stretch.
        batch.end = Math.min(end, batch.start + room);
        newest.items += write(batch, newest.array, this.layout.add, newest.shape);
        batch.start = batch.end;
        continue;
      }
      lookUp(batch, newest.array, this.layout.lookUp, newest.shape);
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

  private grow(newest: Layer<Shape>): Refusal | undefined {
    if (this.growth === undefined) return 'full';
    const shape = this.nextShape(newest.shape);
    if (!shape) return 'cannot grow';
    const array = newest.array.heap.tryAllocate(shape.sizeBytes);
    if (!array) return 'out of memory';
    // `concat` makes an array of the exact size, where `push` would leave room for 16 more.
    this.layers = this.layers.concat({ shape, array, items: 0 });
    return undefined;
  }
}

export function isBloom(filter: Filter): filter is BloomChain {
  return filter.family === 'bloom';
}

/** Layers of these shapes and counts, with arrays of zeros. */
export function blankLayers<Shape extends LayerShape>(
  layers: readonly Omit<Layer<Shape>, 'array'>[],
  heap: Heap,
): Layer<Shape>[] {
  const arrays = heap.allocateAll(layers.map(({ shape }) => shape.sizeBytes));
  return layers.map(({ shape, items }, index) => ({ shape, array: arrays[index], items }));
}
