import {
  ABSENT,
  type Batch,
  type ByteArray,
  CHANGED,
  PRESENT,
  REFUSED,
  RENEWED,
  type Spans,
} from '../../kernel/index.ts';
import type { Refusal } from '../filter.ts';
import { cappedCount } from '../headers/counts.ts';
import { changeByForm, countByForm } from '../items/by-form.ts';
import { COUNTER_BITS } from '../layouts/counting.ts';
import type { Layer } from './chain.ts';
import { NativeBloom } from './native-bloom.ts';

/** A counter that reaches this value may have overflowed, so it is never changed again. */
const SATURATED = 2 ** COUNTER_BITS - 1;

/** A filter that can delete. Each add of an item raises its counters in exactly one layer. */
export class CountingBloom extends NativeBloom {
  /**
   * A copy made during an add could hold only some of the item's increments. Deleting that item
   * from the copy could then make another item absent.
   */
  override get addsOnlySetBits(): boolean {
    return false;
  }

  /** Its counters are read and changed one at a time, outside the kernel. */
  override get addWork(): number {
    return super.addWork + 4 * this.lookupWork;
  }

  /**
   * A repeated item goes to the layer that reports it, even a full one, since it raises no counter
   * from zero there.
   */
  protected override addForms(items: Spans, first: number, marks: Uint8Array): Refusal | undefined {
    let refusal: Refusal | undefined;
    this.forEach(items, first, marks, (batch, item) => {
      const reporting = this.layers.find((layer) => countIn(layer, batch, item) > 0);
      const newest = this.layers[this.layers.length - 1];
      if (!reporting && this.roomIn(newest) <= 0) {
        refusal ??= this.grow(newest);
        if (refusal) return REFUSED;
      }
      adjust(reporting ?? this.layers[this.layers.length - 1], batch, item, 1);
      return reporting ? RENEWED : CHANGED;
    });
    return refusal;
  }

  /**
   * Marks CHANGED the items that it removed. An item that several layers report is kept, since
   * there is no telling which of them really holds it.
   */
  delete(items: Spans, first: number, marks: Uint8Array): void {
    const { formsOf } = this.itemType;
    if (formsOf) changeByForm(formsOf, items, first, marks, this.deleteForms.bind(this));
    else this.deleteForms(items, first, marks);
  }

  /** For each item, an upper bound on how often it was added. Each layer counts up to 15. */
  count(items: Spans, first: number, marks: Uint8Array): number[] {
    const { formsOf } = this.itemType;
    return formsOf
      ? countByForm(formsOf, items, first, this.countForms.bind(this))
      : this.countForms(items, first, marks);
  }

  private deleteForms(items: Spans, first: number, marks: Uint8Array): void {
    this.forEach(items, first, marks, (batch, item) => {
      const reporting = this.layers.filter((layer) => countIn(layer, batch, item) > 0);
      if (reporting.length !== 1) return reporting.length === 0 ? ABSENT : PRESENT;
      adjust(reporting[0], batch, item, -1);
      return CHANGED;
    });
  }

  private countForms(items: Spans, first: number, marks: Uint8Array): number[] {
    const counts: number[] = [];
    this.forEach(items, first, marks, (batch, item) => {
      counts.push(this.layers.reduce((sum, layer) => sum + countIn(layer, batch, item), 0));
      return ABSENT;
    });
    return counts;
  }

  /** Gives each item the mark that `decide` returns for it. */
  private forEach(
    items: Spans,
    first: number,
    marks: Uint8Array,
    decide: (batch: Batch, item: number) => number,
  ): void {
    for (let start = first; start < items.count; ) {
      const batch = this.hash(items, start, marks);
      // This is only to bring the counters into the cache, many at a time.
      this.lookUpIn(this.layers, this.layers.length, batch);
      for (; start < batch.end; start++) marks[start] = decide(batch, start);
    }
  }
}

function counterAt(array: ByteArray, cell: number): number {
  const byte = Math.floor(cell / 2);
  return (array.get(byte) >> (COUNTER_BITS * (cell - 2 * byte))) & SATURATED;
}

function countIn({ array, shape }: Layer, batch: Batch, item: number): number {
  const cells = batch.countersOf(item, shape.bits / COUNTER_BITS, shape.hashes);
  let least = SATURATED;
  for (let probe = 0; probe < shape.hashes && least > 0; probe++)
    least = Math.min(least, counterAt(array, cells[probe]));
  return least;
}

function adjust(layer: Layer, batch: Batch, item: number, change: 1 | -1): void {
  const { array, shape } = layer;
  const cells = batch.countersOf(item, shape.bits / COUNTER_BITS, shape.hashes);
  for (let probe = 0; probe < shape.hashes; probe++) {
    const counter = counterAt(array, cells[probe]);
    if (counter === SATURATED || counter + change < 0) continue;
    const byte = Math.floor(cells[probe] / 2);
    array.set(byte, array.get(byte) + (change << (COUNTER_BITS * (cells[probe] - 2 * byte))));
  }
  layer.added = cappedCount(Math.max(0, layer.added + change));
}
