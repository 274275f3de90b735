import { ALWAYS, type Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import { estimateCuckoo } from '../../filters/cuckoo/estimates.ts';
import { NativeCuckoo } from '../../filters/cuckoo/native-cuckoo.ts';
import { arrayBytes } from '../../filters/filter.ts';
import { Double } from '../../protocol/reply-writer.ts';
import { CAPACITY, MEAN, MOST, SAME_DOUBLE, SUM, statsForm } from '../parts/figures.ts';
import { cuckooAccess } from './access.ts';

export const stats: Command = {
  name: 'cf.stats',
  syntax: 'key',
  summary:
    "Returns a filter's geometry and counts, its load, and the error rate that this implies.",
  arity: 2,
  flags: ['readonly'],
  keys: FIRST_KEY,
  isLong: ALWAYS,
  withParts: statsForm('CF.STATS', {
    'fingerprint-bits': MOST,
    slots: SUM,
    bytes: SUM,
    layers: MOST,
    capacity: CAPACITY,
    items: SUM,
    deletions: SUM,
    error: SAME_DOUBLE,
    load: MEAN,
    'estimated-error': MEAN,
  }),
  *run(call) {
    const filter = cuckooAccess.inspect(call);
    const { slots, load, error } = yield* estimateCuckoo(filter);
    call.reply.value({
      'fingerprint-bits': filter.tables[filter.layers - 1].width,
      'bucket-size': filter.bucketSize,
      slots,
      bytes: arrayBytes(filter),
      layers: filter.layers,
      capacity: filter.capacity,
      items: filter.items,
      deletions: filter.deletions,
      error: filter instanceof NativeCuckoo ? new Double(filter.options.errorRate) : null,
      load: new Double(load),
      'estimated-error': new Double(error),
      as: filter.itemType.name,
    });
  },
};
