// Estimates a filter's items and error rate from its bits alone, ignoring its stored counts. The bits
// of a fuse look the same whatever it holds, so there the counts are used.

import { countCells, countUnion, type Steps } from '../../kernel/index.ts';
import type { BloomChain, Layer } from '../bloom/chain.ts';
import { RollingBloom } from '../bloom/rolling-bloom.ts';
import { FuseFilter } from '../fuse/fuse-filter.ts';
import { itemsFor } from '../layouts/fill.ts';
import { expectedRate, type Layout } from '../layouts/layout.ts';

export function* estimateLayer(
  layout: Layout,
  { shape, array }: Layer,
): Steps<{ setCells: number; items: number }> {
  const setCells = yield* countCells(array, layout.cellBits > 1);
  return { setCells, items: itemsFor(layout, shape, setCells) };
}

export function* estimate(
  filter: BloomChain,
): Steps<{ fill: number; items: number; error: number }> {
  const { layout, liveLayers, layers } = filter;
  const total = { setCells: 0, items: 0, error: 0 };
  for (const layer of liveLayers) {
    const { setCells, items } = yield* estimateLayer(layout, layer);
    const error = setCells > 0 ? expectedRate(layout, items, layer.shape) : 0;
    total.setCells += setCells;
    total.items += items;
    total.error += error * (1 - total.error);
  }
  if (filter instanceof FuseFilter) {
    const { pieces, segments, segmentCells } = filter.fuseShape;
    return {
      fill: filter.fusedItems / Math.max(1, pieces * segments * segmentCells),
      items: filter.fusedItems + Math.round(total.items),
      error: total.error + (1 - total.error) * filter.fuseRate,
    };
  }
  // A renewed item is in several generations, but sets the same bits in each.
  const isRolling = filter instanceof RollingBloom;
  const items = isRolling
    ? itemsFor(layout, layers[0].shape, yield* countUnion(liveLayers.map(({ array }) => array)))
    : total.items;
  return {
    fill: total.setCells / Math.max(1, filter.bits / layout.cellBits),
    items: Math.round(items),
    error: total.error,
  };
}
