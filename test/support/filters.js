import { planBloom } from '../../filters/bloom/plan.ts';
import { buildBloom } from '../../filters/families/build-bloom.ts';
import { layoutNamed } from '../../filters/layouts/index.ts';
import { Heap, PRESENT } from '../../kernel/index.ts';

export const BIT_LAYOUTS = [
  'classic',
  'block32',
  'block64',
  'block512',
  'multiblock32',
  'multiblock64',
];

export function planOf({ layout = 'classic', ...options }, nowMs = 0) {
  const defaults = {
    capacity: 100,
    errorRate: 0.01,
    mode: 'overfill',
    expansion: 2,
    hashes: 0,
    stride: 0,
    seed: 0n,
  };
  return planBloom({ ...defaults, ...options, layout: layoutNamed(layout) }, nowMs);
}

export const createBloom = (options, nowMs) => buildBloom(planOf(options, nowMs), new Heap());

const SHAPES = {
  sequential: { size: 8, write: (view, at, number) => view.setUint32(at, number, true) },
  random: {
    size: 16,
    write: (view, at, number) => view.setFloat64(at + 3, Math.sin(number + 1) * 1e6),
  },
  'common prefix': { size: 100, write: (view, at, number) => view.setUint32(at + 96, number) },
};
export const ITEM_SHAPES = Object.keys(SHAPES);

/** Many items, numbered from `first`, without a string for each. */
export function manyItems(count, first = 0, shape = 'sequential') {
  const { size, write } = SHAPES[shape];
  const bytes = new Uint8Array(count * size).fill(0x61);
  const view = new DataView(bytes.buffer);
  const bounds = new Int32Array(2 * count);
  for (let index = 0; index < count; index++) {
    write(view, index * size, first + index);
    bounds[2 * index] = index * size;
    bounds[2 * index + 1] = (index + 1) * size;
  }
  return { bytes, bounds, count };
}

export const FIRST_ABSENT = 1e9;

export function addAll(filter, items) {
  const marks = new Uint8Array(items.count);
  return filter.add
    ? filter.add(items, 0, marks)
    : filter.insert(items, 0, marks, { maxLayers: 32 });
}

/** The share of the items that the filter reports. */
export function shareReported(filter, items) {
  const marks = new Uint8Array(items.count);
  filter.lookUp(items, 0, marks);
  let hits = 0;
  for (let index = 0; index < marks.length; index++) hits += marks[index] === PRESENT ? 1 : 0;
  return hits / items.count;
}

/** A rate, plus three standard errors of measuring it with this many lookups. */
export const withSamplingError = (rate, lookups) => rate + 3 * Math.sqrt(rate / lookups);
