import { combine, compare, countCells, type Heap, type Steps } from '../../kernel/index.ts';
import type { BloomChain } from '../bloom/chain.ts';
import { RollingBloom } from '../bloom/rolling-bloom.ts';
import { checkOption } from '../errors.ts';
import { copyFilter } from '../filter.ts';
import { isFuse } from '../fuse/layers.ts';
import { cappedSum } from '../headers/counts.ts';
import { typeMismatch } from '../items/types.ts';
import { INCOMPATIBLE, type Relation, relation } from '../relation.ts';
import { estimateLayer } from './bloom-estimates.ts';

export type BloomOperation = 'UNION' | 'INTERSECT';

/**
 * The reason why two filters would set different bits for one item; undefined if they are
 * compatible.
 */
function mismatchOf(a: BloomChain, b: BloomChain): string | undefined {
  if (a instanceof RollingBloom || b instanceof RollingBloom)
    return 'a rolling filter ages on its own schedule';
  if (a.itemType !== b.itemType) return typeMismatch(a.itemType, b.itemType);
  if (a.isFollowed !== b.isFollowed) return 'only one is FOLLOWED';
  if (a.layout.name !== b.layout.name)
    return `their layouts differ (${a.layout.name} and ${b.layout.name})`;
  if (a.layout !== b.layout)
    return "their geometry differs: one is of RedisBloom's kind, and the other is from BF.CREATE";
  if (a.seed !== b.seed) return 'their seeds differ';
  for (const [index, { shape }] of a.layers.slice(0, b.layers.length).entries()) {
    const other = b.layers[index].shape;
    const field = (['bits', 'hashes', 'stride', 'sizeBytes'] as const).find(
      (name) => shape[name] !== other[name],
    );
    if (field)
      return `their geometry differs (${field} ${shape[field]} and ${other[field]} in layer ${index + 1})`;
  }
  return undefined;
}

function refuseFuses(filters: readonly BloomChain[], verb: string): void {
  checkOption(
    !filters.some(isFuse),
    `a fuse cannot be ${verb}, since each of its cells depends on many items: build one from the items that you want, or use BF.MATCH`,
  );
}

/** Returns a new filter, or `reusable` changed in place if it is a source that can hold the result. */
export function* mergeBlooms(
  operation: BloomOperation,
  given: readonly BloomChain[],
  heap: Heap,
  reusable?: BloomChain,
): Steps<BloomChain> {
  refuseFuses(given, 'merged');
  const sources = [...new Set(given)];
  const longest = sources.reduce((best, source) =>
    source.layers.length > best.layers.length ? source : best,
  );
  for (const source of sources) {
    const mismatch = mismatchOf(longest, source);
    checkOption(mismatch === undefined, `the filters cannot be merged: ${mismatch}`);
  }
  checkOption(
    operation === 'UNION' || longest.layers.length === 1 || sources.length === 1,
    'the filters cannot be intersected: one has grown, and a common item may lie in different layers',
  );
  const base =
    sources.find(
      (source) => source === reusable && source.layers.length === longest.layers.length,
    ) ?? longest;
  const result = base === reusable ? base : yield* copyFilter(base, heap);
  const others = sources.filter((source) => source !== base);
  for (const index of result.layers.keys())
    yield* mergeLayer(
      operation,
      result,
      index,
      others.filter(({ layers }) => index < layers.length),
    );
  return result;
}

function* mergeLayer(
  operation: BloomOperation,
  { layout, layers }: BloomChain,
  index: number,
  others: readonly BloomChain[],
): Steps {
  if (others.length === 0) return;
  const layer = layers[index];
  const hasCounters = layout.cellBits > 1;
  for (const other of others)
    yield* combine(layer.array, other.layers[index].array, operation, hasCounters);

  // Which items were common is unknown, so the count is estimated, within what is possible.
  const counts = [layer.added, ...others.map((other) => other.layers[index].added)];
  const sum = cappedSum(counts);
  const [least, most] =
    operation === 'UNION'
      ? [hasCounters ? sum : Math.max(...counts), sum]
      : [0, Math.min(...counts)];
  const { items } = yield* estimateLayer(layout, layer);
  layer.added = Math.min(Math.max(Math.round(items), least), most);
}

/** Compares the bits, layer by layer. A layer that one filter lacks counts as empty. */
export function* compareBlooms(a: BloomChain, b: BloomChain): Steps<Relation> {
  refuseFuses([a, b], 'compared');
  if (mismatchOf(a, b)) return INCOMPATIBLE;
  const hasCounters = a.layout.cellBits > 1;
  const [own, other] = [a.arrays, b.arrays];
  let [hasMore, hasLess] = [false, false];
  for (let index = 0; index < Math.max(own.length, other.length); index++) {
    if (own[index] && other[index]) {
      const difference = yield* compare(own[index], other[index], hasCounters);
      hasMore ||= difference.hasMore;
      hasLess ||= difference.hasLess;
    } else if (own[index]) {
      hasMore ||= (yield* countCells(own[index], hasCounters)) > 0;
    } else {
      hasLess ||= (yield* countCells(other[index], hasCounters)) > 0;
    }
  }
  return relation(hasMore, hasLess);
}
