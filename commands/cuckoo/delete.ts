import { NOT_FOUND, refuse, wrongArity } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import { ALWAYS, type Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import { type CuckooChain, isCuckoo } from '../../filters/cuckoo/chain.ts';
import { CHANGED, type Steps } from '../../kernel/index.ts';
import { deletesInStep, isLongFor, marksFor, peek, writeInSteps } from '../filters/batches.ts';
import { deleteItems } from '../filters/filling.ts';
import { recordEitherForm } from '../filters/for-redis.ts';
import { mistypedError, replyToChanges } from '../filters/replies.ts';
import { itemForm } from '../parts/items.ts';
import { cuckooAccess, getForWrite } from './access.ts';

const TO_PARTS = { name: 'CF.MDEL', lane: 'writes' } as const;
const isLongBatch = isLongFor(deletesInStep);

export const del: Command = {
  name: 'cf.del',
  syntax: 'key item',
  summary:
    'Removes one copy of an item. Deleting an item that was never added can make another absent.',
  arity: 3,
  flags: ['write', 'fast'],
  keys: FIRST_KEY,
  isLong: (call) => compactsWithin(call, 1),
  withParts: itemForm({ ...TO_PARTS, isArray: false }),
  // A delete that compacts the filter runs alone, so that only it is slow.
  mergedCalls(call) {
    let calls = Math.ceil(deletesInStep(call));
    while (calls > 1 && compactsWithin(call, calls)) calls >>= 1;
    return calls;
  },
  *run(call) {
    const { args, reply } = call;
    const marks = marksFor(call);
    const filter = getForWrite(call, 'Not found');
    yield* deleteItems(call, filter, marks);
    yield* recordOneByOne(call, marks);
    replyToChanges(reply, marks, 2, args.count, mistypedError(filter));
  },
};

export const mdel: Command = {
  name: 'cf.mdel',
  syntax: 'key item...',
  summary: 'Removes one copy of each item. Returns, for each, whether it was found.',
  arity: -3,
  flags: ['write'],
  keys: FIRST_KEY,
  isLong: (call) => isLongBatch(call) || compactsWithin(call, call.args.count),
  withParts: itemForm({ ...TO_PARTS, isArray: true }),
  *run(call) {
    const { args, reply } = call;
    const filter = cuckooAccess.findForWrite(call) ?? refuse(NOT_FOUND);
    const marks = marksFor(call);
    yield* deleteItems(call, filter, marks);
    if (marks.subarray(2, args.count).includes(CHANGED)) yield* recordMany(call, filter, marks);
    reply.array(args.count - 2);
    yield* writeInSteps(2, args.count, (start, end) =>
      replyToChanges(reply, marks, start, end, mistypedError(filter)),
    );
  },
};

function compactsWithin(call: Call, deletions: number): boolean {
  const filter = peek(call)?.filter;
  return filter !== undefined && isCuckoo(filter) && filter.compactsWithin(deletions);
}

function recordOneByOne(call: Call, marks: Uint8Array): Steps {
  const { args } = call;
  return writeInSteps(2, args.count, (start, end) => {
    for (let item = start; item < end; item++)
      if (marks[item] === CHANGED) call.record('CF.DEL', args.view(1), args.view(item));
  });
}

function recordMany(call: Call, filter: CuckooChain, marks: Uint8Array): Steps {
  const { args, store, db } = call;
  return recordEitherForm(call, filter, {
    own: () =>
      store.writes.recordChangedInSteps(db.index, { name: 'CF.MDEL', options: [] }, args, 2, marks),
    forRedis: () => recordOneByOne(call, marks),
    // Each CF.DEL repeats what the request has before its first item.
    forRedisBytes:
      args.count * (args.start(2) - args.start(0)) + args.end(args.count - 1) - args.start(2),
  });
}

export const compact: Command = {
  name: 'cf.compact',
  syntax: 'key',
  summary: 'Moves items into older layers, and frees the layers that this empties.',
  arity: -2,
  flags: ['write'],
  keys: FIRST_KEY,
  isLong: ALWAYS,
  withParts: {
    async run({ args, reply }, parted) {
      if (args.count > 2) refuse(wrongArity('cf.compact'));
      await parted.callEach((part) => ['CF.COMPACT', part]);
      reply.ok();
    },
  },
  *run(call) {
    if (call.args.count > 2) refuse(wrongArity('cf.compact'));
    const filter = getForWrite(call, 'Cuckoo filter was not found');
    if (filter.deletions > 0 || filter.arrays.length > 1) {
      yield* filter.compact();
      call.recordRequest();
    }
    call.reply.ok();
  },
};
