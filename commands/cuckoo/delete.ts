import type { CuckooChain } from '../../filters/cuckoo/chain.ts';
import { borrowMarks, CHANGED } from '../../kernel/index.ts';
import { NOT_FOUND, refuse, wrongArity } from '../core/arguments/errors.ts';
import { type Command, FIRST_KEY } from '../core/dispatch/command.ts';
import { recordEitherForm } from '../core/filters/for-redis.ts';
import { deleteItems } from '../core/rebuild/filling.ts';
import type { Session } from '../core/session/session.ts';
import { cuckooAccess, getForWrite } from './access.ts';

export const del: Command = {
  name: 'cf.del',
  syntax: 'key item',
  summary:
    'Removes one copy of an item. Deleting an item that was never added can make another absent.',
  arity: 3,
  flags: ['write', 'fast'],
  keys: FIRST_KEY,
  mergesCalls: true,
  run(session) {
    const { args, reply } = session;
    const marks = borrowMarks(args.count);
    deleteItems(session, getForWrite(session, 'Not found'), marks);
    recordOneByOne(session, marks);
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
  run(session) {
    const { args, reply } = session;
    const filter = cuckooAccess.findForWrite(session) ?? refuse(NOT_FOUND);
    const marks = borrowMarks(args.count);
    deleteItems(session, filter, marks);
    if (marks.subarray(2, args.count).includes(CHANGED)) recordMany(session, filter, marks);
    reply.array(args.count - 2);
    reply.booleans(marks, 2, args.count, CHANGED);
  },
};

function recordOneByOne(session: Session, marks: Uint8Array): void {
  const { args } = session;
  for (let item = 2; item < args.count; item++)
    if (marks[item] === CHANGED) session.record('CF.DEL', args.view(1), args.view(item));
}

function recordMany(session: Session, filter: CuckooChain, marks: Uint8Array): void {
  const { args, store, db } = session;
  recordEitherForm(session, filter, {
    own: () =>
      store.writes.recordChanged(db.index, { name: 'CF.MDEL', options: [] }, args, 2, marks),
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
  run(session) {
    if (session.args.count > 2) refuse(wrongArity('cf.compact'));
    const filter = getForWrite(session, 'Cuckoo filter was not found');
    if (filter.deletions > 0 || filter.arrays.length > 1) {
      filter.compact();
      session.recordRequest();
    }
    session.reply.ok();
  },
};
