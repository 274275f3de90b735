import { NOT_FOUND, refuse, wrongArity } from '../../engine/arguments/errors.ts';
import type { Session } from '../../engine/session/session.ts';
import { ALWAYS, type Command, FIRST_KEY } from '../../engine/table/command.ts';
import { type CuckooChain, isCuckoo } from '../../filters/cuckoo/chain.ts';
import { CHANGED, type Steps } from '../../kernel/index.ts';
import { deletesInStep, marksFor, passesStep, peek, writeInSteps } from '../filters/batches.ts';
import { recordEitherForm } from '../filters/for-redis.ts';
import { itemForm } from '../parts/items.ts';
import { deleteItems } from '../rebuild/filling.ts';
import { cuckooAccess, getForWrite } from './access.ts';

const TO_PARTS = { name: 'CF.MDEL', lane: 'writes' } as const;
const isLongBatch = passesStep(deletesInStep);

export const del: Command = {
  name: 'cf.del',
  syntax: 'key item',
  summary:
    'Removes one copy of an item. Deleting an item that was never added can make another absent.',
  arity: 3,
  flags: ['write', 'fast'],
  keys: FIRST_KEY,
  isLong: (session) => compactsWithin(session, 1),
  withParts: itemForm({ ...TO_PARTS, isArray: false }),
  // A delete that compacts the filter runs alone, so that only it is slow.
  mergedCalls(session) {
    let calls = Math.ceil(deletesInStep(session));
    while (calls > 1 && compactsWithin(session, calls)) calls >>= 1;
    return calls;
  },
  *run(session) {
    const { args, reply } = session;
    const marks = marksFor(session);
    yield* deleteItems(session, getForWrite(session, 'Not found'), marks);
    yield* recordOneByOne(session, marks);
    reply.booleans(marks, 2, args.count, CHANGED);
  },
};

export const mdel: Command = {
  name: 'cf.mdel',
  syntax: 'key item...',
  summary: 'Removes one copy of each item. Returns, for each, whether it was found.',
  arity: -3,
  flags: ['write'],
  keys: FIRST_KEY,
  isLong: (session) => isLongBatch(session) || compactsWithin(session, session.args.count),
  withParts: itemForm({ ...TO_PARTS, isArray: true }),
  *run(session) {
    const { args, reply } = session;
    const filter = cuckooAccess.findForWrite(session) ?? refuse(NOT_FOUND);
    const marks = marksFor(session);
    yield* deleteItems(session, filter, marks);
    if (marks.subarray(2, args.count).includes(CHANGED)) yield* recordMany(session, filter, marks);
    reply.array(args.count - 2);
    yield* writeInSteps(2, args.count, (start, end) => reply.booleans(marks, start, end, CHANGED));
  },
};

function compactsWithin(session: Session, deletions: number): boolean {
  const filter = peek(session)?.filter;
  return filter !== undefined && isCuckoo(filter) && filter.compactsWithin(deletions);
}

function recordOneByOne(session: Session, marks: Uint8Array): Steps {
  const { args } = session;
  return writeInSteps(2, args.count, (start, end) => {
    for (let item = start; item < end; item++)
      if (marks[item] === CHANGED) session.record('CF.DEL', args.view(1), args.view(item));
  });
}

function recordMany(session: Session, filter: CuckooChain, marks: Uint8Array): Steps {
  const { args, store, db } = session;
  return recordEitherForm(session, filter, {
    own: () =>
      store.writes.recordChangedInSteps(db.index, { name: 'CF.MDEL', options: [] }, args, 2, marks),
    forRedis: () => recordOneByOne(session, marks),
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
    async run({ args, reply }, whole) {
      if (args.count > 2) refuse(wrongArity('cf.compact'));
      await whole.callEach((part) => ['CF.COMPACT', part]);
      reply.ok();
    },
  },
  *run(session) {
    if (session.args.count > 2) refuse(wrongArity('cf.compact'));
    const filter = getForWrite(session, 'Cuckoo filter was not found');
    if (filter.deletions > 0 || filter.arrays.length > 1) {
      yield* filter.compact();
      session.recordRequest();
    }
    session.reply.ok();
  },
};
