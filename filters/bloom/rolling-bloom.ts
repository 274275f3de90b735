import {
  addToArray,
  type Batch,
  CHANGED,
  PRESENT,
  RENEWED,
  type Spans,
  STEP_BYTES,
  STEP_WORK,
} from '../../kernel/index.ts';
import type { Load } from '../filter.ts';
import { cappedCount } from '../headers/counts.ts';
import type { Layer } from './chain.ts';
import { NativeBloom } from './native-bloom.ts';
import { GENERATIONS } from './native-state.ts';

const NEWEST = GENERATIONS - 1;

/**
 * A filter that forgets. Every add goes to the newest of three generations, each half a window
 * long, and the oldest is cleared to make the next. So an item lasts from 1 to 1.5 windows.
 */
export class RollingBloom extends NativeBloom {
  /** How many generations have expired, but have yet to be cleared by a write. */
  private expired = 0;

  override get liveLayers(): readonly Layer[] {
    return this.expired === 0 ? this.layers : this.layers.slice(this.expired);
  }

  override get addsOnlySetBits(): boolean {
    return false;
  }

  override get capacity(): number {
    return this.spec.capacity;
  }

  /** The fullest generation counts, since each has a capacity of its own. */
  override get load(): Load {
    return {
      ...super.load,
      initialCapacity: this.capacity,
      fill: Math.max(0, ...this.liveLayers.map(({ added, shape }) => added / shape.capacity)),
      atCapacity: this.spec.mode === 'keep' ? 'forgets' : 'overfills',
    };
  }

  /** A small KEEP filter clears a generation after every few items. */
  override get addWork(): number {
    const { sizeBytes, capacity } = this.layers[NEWEST].shape;
    return this.lookupWork + (STEP_WORK * Math.min(1, sizeBytes / STEP_BYTES) + 16) / capacity;
  }

  /**
   * Hides from lookups the generations that have expired by now. It changes nothing that is stored.
   */
  override observe(nowMs: number): void {
    this.expired = Math.max(this.expired, Math.min(this.generationsUntil(nowMs), GENERATIONS));
  }

  restartClock(nowMs: number): void {
    if (this.spec.windowMs > 0) this.startedAtMs = nowMs;
    this.expired = 0;
  }

  /** Clears the generations that have expired. Returns whether there were any. */
  advance(nowMs: number): boolean {
    const passed = this.generationsUntil(nowMs);
    for (let left = Math.min(passed, GENERATIONS); left > 0; left--) this.rotate();
    this.startedAtMs += passed * (this.spec.windowMs / 2);
    this.expired = 0;
    return passed > 0;
  }

  /** Marks an item CHANGED if it was not remembered, and RENEWED if adding it again had an effect. */
  protected override addForms(items: Spans, first: number, marks: Uint8Array): undefined {
    const counts = this.spec.mode === 'keep';
    for (let start = first; start < items.count; ) {
      const batch = this.hash(items, start, marks);
      for (start = batch.end; batch.start < start; batch.start = batch.end) {
        const newest = this.layers[NEWEST];
        batch.end = counts
          ? Math.min(start, batch.start + Math.max(1, this.roomIn(newest)))
          : start;
        this.lookUpIn(this.layers, NEWEST, batch);
        this.renew(batch, counts);
        if (counts && this.roomIn(newest) <= 0) this.rotate();
      }
    }
  }

  override clear(): void {
    for (let left = GENERATIONS; left > 0; left--) this.rotate();
  }

  /**
   * Writes every item to the newest generation, even those that an older generation already
   * reports.
   */
  private renew(batch: Batch, counts: boolean): void {
    const { marks, start, end } = batch;
    const newest = this.layers[NEWEST];
    const all = batch.unmarked();
    const changed = addToArray(all, newest.array, this.layout.probe, newest.shape);
    newest.added = cappedCount(newest.added + (counts ? end - start : changed));
    for (let item = start; item < end; item++) {
      if (all.marks[item - start] === CHANGED) marks[item] |= CHANGED;
      else marks[item] = counts ? RENEWED : PRESENT;
    }
  }

  private rotate(): void {
    const [{ shape, array }, ...younger] = this.layers;
    this.layers = [...younger, { shape, array: array.cleared(), added: 0 }];
  }

  /** How many new generations are due by `nowMs`; 0 if the clock has gone back. */
  private generationsUntil(nowMs: number): number {
    const { windowMs } = this.spec;
    return windowMs > 0 ? Math.max(0, Math.floor((nowMs - this.startedAtMs) / (windowMs / 2))) : 0;
  }
}
