import { ALWAYS, type Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import { NativeBloom } from '../../filters/bloom/native-bloom.ts';
import { estimate } from '../../filters/families/bloom-estimates.ts';
import { arrayBytes } from '../../filters/filter.ts';
import { type FuseLayers, isFuse } from '../../filters/fuse/layers.ts';
import { CELLS_PER_ITEM } from '../../filters/fuse/shape.ts';
import { Double, type Value } from '../../protocol/reply-writer.ts';
import { CAPACITY, MEAN, MOST, SAME_DOUBLE, SUM, statsForm } from '../parts/figures.ts';
import { bloomAccess } from './access.ts';

const MODE_NAMES = {
  grow: 'scaling',
  refuse: 'nonscaling',
  overfill: 'overfill',
  window: 'window',
  keep: 'keep',
};

export const stats: Command = {
  name: 'bf.stats',
  syntax: 'key',
  summary:
    "Returns a filter's geometry and counts, and the items and error rate that its bits imply. It reads every bit.",
  arity: 2,
  flags: ['readonly'],
  keys: FIRST_KEY,
  isLong: ALWAYS,
  withParts: statsForm('BF.STATS', {
    bits: SUM,
    bytes: SUM,
    layers: MOST,
    capacity: CAPACITY,
    items: SUM,
    error: SAME_DOUBLE,
    fill: MEAN,
    'estimated-items': SUM,
    'estimated-error': MEAN,
    lookups: SUM,
    hits: SUM,
    'fused-items': SUM,
    'fingerprint-bits': MEAN,
  }),
  *run(call) {
    const filter = bloomAccess.inspect(call);
    const spec = filter instanceof NativeBloom ? filter.spec : undefined;
    const { hashes, stride } = filter.layers[filter.layers.length - 1].shape;
    const estimated = yield* estimate(filter);
    call.reply.value({
      layout: filter.layout.name,
      mode: MODE_NAMES[spec?.mode ?? (filter.growth === undefined ? 'refuse' : 'grow')],
      window: (spec?.windowMs ?? 0) / 1000,
      bits: filter.bits,
      bytes: arrayBytes(filter),
      hashes: isFuse(filter) ? CELLS_PER_ITEM : hashes,
      stride,
      layers: filter.layerCount,
      capacity: filter.capacity,
      items: filter.liveItems,
      error: new Double(filter.errorRate),
      fill: new Double(estimated.fill),
      'estimated-items': estimated.items,
      'estimated-error': new Double(estimated.error),
      lookups: filter.lookups,
      hits: filter.hits,
      ...(isFuse(filter) && fuseFields(filter)),
      as: filter.itemType.name,
    });
  },
};

function fuseFields({ fusedItems, fuseShape }: FuseLayers): Record<string, Value> {
  const { width, wideSegments, segments } = fuseShape;
  return {
    'fused-items': fusedItems,
    'fingerprint-bits': new Double(width + wideSegments / Math.max(1, segments)),
  };
}
