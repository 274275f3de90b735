import type { Geometry, HashFunction, Probe } from '../../kernel/index.ts';

/** The false-positive rate of filters with some number of items. */
export interface Prediction {
  readonly expected: number;
  /** The rate that about 999 in 1,000 such filters stay within. Small filters vary most. */
  readonly bound: number;
}

/** A way of spreading an item over an array. */
export interface Layout<Name extends string = string> {
  readonly name: Name;
  /** 1, or 4 where the cells are counters. */
  readonly cellBits: number;
  readonly maxHashes: number;
  readonly hash: HashFunction;
  readonly probe: Probe;
  /** The bytes that hold all of an item's bits; 0 if they may lie anywhere. */
  windowBytes(hashes: number): number;
  /** How many different cells an item sets, on average. */
  cellsPerItem(hashes: number): number;
  predict(items: number, geometry: Geometry): Prediction;
  /**
   * What its hashing adds to that prediction. It is left out of sizing, where it would make a small
   * filter many times larger than the system that the layout comes from would.
   */
  floor?(items: number, geometry: Geometry): number;
  /** Present if the layout is another system's, and its filters must be sized and filled as there. */
  readonly foreign?: {
    /** Its arrays come in multiples of this many bits. */
    readonly unitBits: number;
    size?(capacity: number, errorRate: number): { bits: number; hashes: number };
  };
}

/** The rate that measuring such a filter gives, on average. */
export function expectedRate(layout: Layout, items: number, geometry: Geometry): number {
  return Math.min(
    1,
    layout.predict(items, geometry).expected + (layout.floor?.(items, geometry) ?? 0),
  );
}
