// Sizes the layers of Bloomery's own filters. Stored filters grow by these rules when their log is
// replayed, so a change here is a change of format.

import { type Geometry, MAX_ARRAY_BYTES } from '../../kernel/index.ts';
import { expectedRate, type Layout } from '../layouts/layout.ts';
import type { LayerShape } from './chain.ts';

/** The search for the fewest bits stops within this share of them. */
const PRECISION = 0.001;
const REMEMBERED_SHAPES = 256;

/** The parameters that a user may set. Where `hashes` or `stride` is 0, sizing chooses it. */
export interface Constraints {
  readonly layout: Layout;
  readonly hashes: number;
  readonly stride: number;
}

/**
 * The geometry of at least `bits` bits: whole windows, or else whole 64-bit words (or a foreign
 * layout's own unit).
 */
function roundUp({ layout, stride: wanted }: Constraints, bits: number, hashes: number): Geometry {
  const width = layout.windowBytes(hashes);
  if (width === 0) {
    const unit = layout.foreign?.unitBits ?? 64;
    return { bits: Math.max(1, Math.ceil(bits / unit)) * unit, hashes, stride: 0 };
  }
  const stride = Math.min(wanted || width, width);
  return {
    bits: 8 * (width + Math.max(0, Math.ceil((bits / 8 - width) / stride)) * stride),
    hashes,
    stride,
  };
}

/** All these shapes are made here, so that V8 gives them one hidden class. */
export function shapeOf(
  { bits, hashes, stride }: Geometry,
  capacity: number,
  errorRate: number,
): LayerShape {
  return { bits, hashes, stride, capacity, errorRate, sizeBytes: Math.max(1, Math.ceil(bits / 8)) };
}

/** Tries fewer and fewer hashes from `most` down, for as long as the cost keeps falling. */
function bestOver(
  constraints: Constraints,
  most: number,
  attempt: (hashes: number) => [cost: number, Geometry],
): Geometry {
  const { layout, hashes: fixed, stride } = constraints;
  if (fixed) return attempt(fixed)[1];
  let least = 1;
  while (least < layout.maxHashes && layout.windowBytes(least) < stride) least++;
  let hashes = Math.max(least, Math.min(Math.ceil(most), layout.maxHashes));
  let [bestCost, best] = attempt(hashes);
  // Rounding to whole windows makes the cost uneven, so one rise does not end the search.
  for (let rises = 0; --hashes >= least && rises < 2; ) {
    const [cost, geometry] = attempt(hashes);
    rises = cost > bestCost ? rises + 1 : 0;
    if (cost <= bestCost) [bestCost, best] = [cost, geometry];
  }
  return best;
}

/** The layer of `bits` bits with the lowest rate at `capacity`. */
export function sizeByBits(constraints: Constraints, capacity: number, bits: number): LayerShape {
  const { layout } = constraints;
  const rateOf = (geometry: Geometry): number => layout.predict(capacity, geometry).expected;
  const best = bestOver(constraints, (bits / layout.cellBits / capacity) * Math.LN2, (hashes) => {
    const geometry = roundUp(constraints, bits, hashes);
    // A window wider than what was asked for would win by its extra bits alone.
    return [
      geometry.bits > Math.max(2 * bits, 512) ? Number.POSITIVE_INFINITY : rateOf(geometry),
      geometry,
    ];
  });
  return shapeOf(best, capacity, clampRate(expectedRate(layout, capacity, best)));
}

/** Keeps a computed rate strictly between 0 and 1, as stored ones must be. */
export function clampRate(rate: number): number {
  return Math.min(Math.max(rate, Number.MIN_VALUE), 1 - Number.EPSILON);
}

const remembered = new Map<string, LayerShape | undefined>();

/** The smallest layer whose rate stays within `errorRate` at `capacity`, if an array can hold it. */
export function sizeByRate(
  constraints: Constraints,
  capacity: number,
  errorRate: number,
): LayerShape | undefined {
  const key = [
    constraints.layout.name,
    constraints.hashes,
    constraints.stride,
    capacity,
    errorRate,
  ].join();
  if (!remembered.has(key)) {
    if (remembered.size === REMEMBERED_SHAPES) remembered.clear();
    const geometry = search(constraints, capacity, errorRate);
    remembered.set(
      key,
      geometry.bits <= 8 * MAX_ARRAY_BYTES ? shapeOf(geometry, capacity, errorRate) : undefined,
    );
  }
  return remembered.get(key);
}

function search(constraints: Constraints, capacity: number, errorRate: number): Geometry {
  const { layout } = constraints;
  const theirs = layout.foreign?.size?.(capacity, errorRate);
  if (theirs) return roundUp(constraints, theirs.bits, constraints.hashes || theirs.hashes);
  // An add that is a false positive is not counted, so a full layer has seen a few more items.
  const items = capacity / (1 - errorRate / 2);
  return bestOver(constraints, -Math.log2(errorRate), (hashes) => {
    const isEnough = (bits: number): boolean =>
      layout.predict(items, roundUp(constraints, bits, hashes)).bound <= errorRate;
    const geometry = roundUp(
      constraints,
      leastEnough(-items * Math.log2(errorRate), isEnough),
      hashes,
    );
    return [geometry.bits, geometry];
  });
}

/** Doubles, then bisects, from a number known to be too small. */
export function leastEnough(tooFew: number, isEnough: (bits: number) => boolean): number {
  let low = Math.max(1, tooFew);
  let high = 2 * low;
  for (; !isEnough(high); high *= 2) {
    if (high > 8 * MAX_ARRAY_BYTES) return 2 * high;
    low = high;
  }
  while (high > low * (1 + PRECISION)) {
    const middle = (low + high) / 2;
    if (isEnough(middle)) high = middle;
    else low = middle;
  }
  return high;
}
