import type { Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import { arrayBytes } from '../../filters/filter.ts';
import { borrowMarks } from '../../kernel/index.ts';
import { deletesInStep } from '../filters/batches.ts';
import { replyWithLabels } from '../filters/replies.ts';
import { combineFields, MOST, SUM } from '../parts/figures.ts';
import { countForm } from '../parts/items.ts';
import { cuckooAccess } from './access.ts';

// The sizes of RedisBloom's own structures, which it includes in the size that it reports.
const FILTER_BYTES = 40;
const LAYER_BYTES = 16;

export const count: Command = {
  name: 'cf.count',
  syntax: 'key item',
  summary: 'Returns how many copies of an item the filter may hold: never too few.',
  arity: 3,
  flags: ['readonly', 'fast'],
  keys: FIRST_KEY,
  mergedCalls: deletesInStep,
  withParts: countForm('CF.COUNT'),
  run(call) {
    const { args, reply } = call;
    const counts =
      cuckooAccess.findForLookup(call)?.count(args, 2, borrowMarks(args.count)) ??
      Array(args.calls).fill(0);
    for (const copies of counts) reply.integer(copies);
  },
};

export const info: Command = {
  name: 'cf.info',
  syntax: 'key',
  summary: "Returns a filter's size, counts and parameters.",
  arity: 2,
  flags: ['readonly', 'fast'],
  keys: FIRST_KEY,
  withParts: {
    async run({ reply }, parted) {
      const fields = await combineFields(parted, 'CF.INFO', {
        Size: SUM,
        'Number of buckets': SUM,
        'Number of filters': MOST,
        'Number of items inserted': SUM,
        'Number of items deleted': SUM,
      });
      replyWithLabels(reply, Object.entries(fields));
    },
  },
  run(call) {
    const filter = cuckooAccess.inspect(call);
    const fields = Object.entries({
      Size: FILTER_BYTES + LAYER_BYTES * filter.arrays.length + arrayBytes(filter),
      'Number of buckets': filter.buckets,
      'Number of filters': filter.arrays.length,
      'Number of items inserted': filter.items,
      'Number of items deleted': filter.deletions,
      'Bucket size': filter.bucketSize,
      'Expansion rate': filter.expansion,
      'Max iterations': filter.maxIterations,
    });
    replyWithLabels(call.reply, fields);
  },
};

export const debug: Command = {
  name: 'cf.debug',
  syntax: 'key',
  summary: 'Describes a filter in one line.',
  arity: 2,
  flags: ['readonly', 'fast'],
  keys: FIRST_KEY,
  run(call) {
    const { bucketSize, buckets, items, deletions, arrays, maxIterations, expansion } =
      cuckooAccess.inspect(call);
    call.reply.bulkText(
      `bktsize:${bucketSize} buckets:${buckets} items:${items} deletes:${deletions} ` +
        `filters:${arrays.length} max_iterations:${maxIterations} expansion:${expansion}`,
    );
  },
};
