import type { Spans } from '../../kernel/batch.ts';
import type { Filter, ItemFilter, Refusal } from '../filter.ts';

export interface InsertOptions {
  /** Leave out an item that the filter already reports. */
  readonly unlessPresent: boolean;
  /** The limit on the layers of RedisBloom's kind of filter. */
  readonly maxLayers: number;
  /** Each item is a command of its own, which is refused outright once that limit is reached. */
  readonly isRun: boolean;
}

/** What the CF commands need of a filter. */
export interface CuckooFilter extends ItemFilter {
  readonly family: 'cuckoo';
  /** Buckets in the first layer. */
  readonly buckets: number;
  readonly bucketSize: number;
  readonly maxIterations: number;
  readonly expansion: number;
  readonly deletions: number;
  /** Whether every insert is refused, even one that would fit. */
  isAtLayerLimit(maxLayers: number): boolean;
  /** Marks each item CHANGED, PRESENT or REFUSED. A refused item leaves no trace. */
  insert(
    items: Spans,
    first: number,
    marks: Uint8Array,
    options: InsertOptions,
  ): Refusal | undefined;
  /** Removes one copy of each item, and marks it CHANGED, or else ABSENT. */
  delete(items: Spans, first: number, marks: Uint8Array): void;
  count(items: Spans, first: number): number[];
  compact(): void;
}

export function isCuckoo(filter: Filter): filter is CuckooFilter {
  return filter.family === 'cuckoo';
}
