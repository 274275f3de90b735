import { CHANGED } from '../../kernel/marks.ts';
import { type Command, FIRST_KEY } from '../core/command.ts';
import { NOT_FOUND, refuse, wrongArity } from '../core/errors.ts';
import { marksFor } from '../core/filter-access.ts';
import type { Session } from '../core/session.ts';
import { cuckooAccess, getForWrite } from './access.ts';

export const del: Command = {
  name: 'cf.del',
  syntax: 'key item',
  summary:
    'Removes one copy of an item. Deleting an item that was never added can make another absent.',
  arity: 3,
  flags: ['write', 'fast'],
  keys: FIRST_KEY,
  takesRuns: true,
  run: (session) => deleteItems(session, false),
};

export const mdel: Command = {
  name: 'cf.mdel',
  syntax: 'key item...',
  summary: 'Removes one copy of each item. Answers, for each, whether it was found.',
  arity: -3,
  flags: ['write'],
  keys: FIRST_KEY,
  run: (session) => deleteItems(session, true),
};

function deleteItems(session: Session, isArray: boolean): void {
  const { args, reply, store, db } = session;
  const filter = isArray
    ? (cuckooAccess.findForWrite(session) ?? refuse(NOT_FOUND))
    : getForWrite(session, 'Not found');
  const marks = marksFor(args);
  filter.delete(args, 2, marks);
  store.writes.recordChanged(db.index, { name: 'CF.MDEL', options: [] }, args, 2, marks);
  if (isArray) reply.array(args.count - 2);
  reply.booleans(marks, 2, args.count, CHANGED);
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
