import { NOT_FOUND, refuse } from '../../engine/arguments/errors.ts';
import type { Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import type { BloomChain } from '../../filters/bloom/chain.ts';
import { CountingBloom } from '../../filters/bloom/counting-bloom.ts';
import { borrowMarks } from '../../kernel/index.ts';
import { deletesInStep, isLongFor, marksFor, writeInSteps } from '../filters/batches.ts';
import { deleteItems } from '../filters/filling.ts';
import { mistypedError, replyToChanges } from '../filters/replies.ts';
import { countForm, itemForm } from '../parts/items.ts';
import { bloomAccess } from './access.ts';

function asCounting(filter: BloomChain): CountingBloom {
  if (filter instanceof CountingBloom) return filter;
  return refuse(
    `ERR a ${filter.layout.name} filter cannot delete or count: only one with LAYOUT counting, or a cuckoo filter, can`,
  );
}

const del: Command = {
  name: 'bf.del',
  syntax: 'key item...',
  summary: 'Undoes one add of each item from a counting filter. Returns, for each, whether it did.',
  arity: -3,
  flags: ['write'],
  keys: FIRST_KEY,
  isLong: isLongFor(deletesInStep),
  withParts: itemForm({ name: 'BF.DEL', lane: 'writes', isArray: true }),
  *run(call) {
    const { args, reply, store, db } = call;
    const marks = marksFor(call);
    const filter = asCounting(bloomAccess.findForWrite(call) ?? refuse(NOT_FOUND));
    yield* deleteItems(call, filter, marks);
    yield* store.writes.recordChangedInSteps(
      db.index,
      { name: 'BF.DEL', options: [] },
      args,
      2,
      marks,
    );
    reply.array(args.count - 2);
    yield* writeInSteps(2, args.count, (start, end) =>
      replyToChanges(reply, marks, start, end, mistypedError(filter)),
    );
  },
};

const count: Command = {
  name: 'bf.count',
  syntax: 'key item',
  summary:
    'Returns how many times an item may have been added to a counting filter. Counters stop at 15.',
  arity: 3,
  flags: ['readonly', 'fast'],
  keys: FIRST_KEY,
  mergedCalls: deletesInStep,
  withParts: countForm('BF.COUNT'),
  run(call) {
    const { args, reply } = call;
    const filter = bloomAccess.findUnlessStrict(call);
    for (const copies of filter
      ? asCounting(filter).count(args, 2, borrowMarks(args.count))
      : Array(args.calls).fill(0))
      reply.integer(copies);
  },
};

export const countingCommands = [del, count];
