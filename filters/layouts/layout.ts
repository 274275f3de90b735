import type { HashFunction } from '../../kernel/batch.ts';
import type { Probe } from '../../kernel/probe.ts';

/** What a kernel must know of an array to find an item's bits in it. */
export interface Geometry {
  readonly bits: number;
  readonly hashes: number;
}

/** A way of spreading an item over an array. */
export interface Layout {
  readonly name: string;
  readonly hash: HashFunction;
  readonly lookUp: Probe<Geometry, void>;
  readonly add: Probe<Geometry, number>;
}
