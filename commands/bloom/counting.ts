import { NOT_FOUND, refuse } from '../../engine/arguments/errors.ts';
import { type Command, FIRST_KEY } from '../../engine/table/command.ts';
import type { BloomChain } from '../../filters/bloom/chain.ts';
import { CountingBloom } from '../../filters/bloom/counting-bloom.ts';
import { borrowMarks, CHANGED } from '../../kernel/index.ts';
import { deletesInStep, marksFor, passesStep, writeInSteps } from '../filters/batches.ts';
import { countForm, itemForm } from '../parts/items.ts';
import { deleteItems } from '../rebuild/filling.ts';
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
  isLong: passesStep(deletesInStep),
  withParts: itemForm({ name: 'BF.DEL', lane: 'writes', isArray: true }),
  *run(session) {
    const { args, reply, store, db } = session;
    const marks = marksFor(session);
    yield* deleteItems(
      session,
      asCounting(bloomAccess.findForWrite(session) ?? refuse(NOT_FOUND)),
      marks,
    );
    yield* store.writes.recordChangedInSteps(
      db.index,
      { name: 'BF.DEL', options: [] },
      args,
      2,
      marks,
    );
    reply.array(args.count - 2);
    yield* writeInSteps(2, args.count, (start, end) => reply.booleans(marks, start, end, CHANGED));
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
  run(session) {
    const { args, reply } = session;
    const filter = bloomAccess.findUnlessStrict(session);
    for (const copies of filter
      ? asCounting(filter).count(args, 2, borrowMarks(args.count))
      : Array(args.calls).fill(0))
      reply.integer(copies);
  },
};

export const countingCommands = [del, count];
