import { refuse, SYNTAX_ERROR } from '../../engine/arguments/errors.ts';
import type { Session } from '../../engine/session/session.ts';
import { ALL_KEYS, type Command } from '../../engine/table/command.ts';
import type { Database } from '../../storage/keyspace/database.ts';
import { deleteForm, FLUSH_WHILE_IMPORTING, flushForm } from '../parts/lifecycle.ts';

function deleteCommand(name: string, summary: string): Command {
  return {
    name,
    syntax: 'key...',
    summary,
    arity: -2,
    flags: name === 'unlink' ? ['write', 'fast'] : ['write'],
    keys: ALL_KEYS,
    withParts: deleteForm,
    run(session) {
      const { args, db, reply } = session;
      let deleted = 0;
      for (const key of args.texts(1)) {
        const entry = db.get(key);
        if (!entry) continue;
        db.remove(entry);
        deleted++;
      }
      if (deleted > 0) session.recordRequest();
      reply.integer(deleted);
    },
  };
}

function flushCommand(
  name: string,
  summary: string,
  scope: (session: Session) => Pick<Database, 'size' | 'clear'>,
): Command {
  return {
    name,
    syntax: '[ASYNC | SYNC]',
    summary,
    arity: -1,
    flags: ['write'],
    categories: ['keyspace', 'dangerous'],
    usesAllKeys: 'writes',
    withParts: flushForm,
    run(session) {
      const { args, reply, store, link, isReplay } = session;
      if (args.count > 2 || (args.count === 2 && !['ASYNC', 'SYNC'].includes(args.keyword(1))))
        refuse(SYNTAX_ERROR);
      if (session.host.cluster?.isImporting) refuse(FLUSH_WHILE_IMPORTING);
      const keys = scope(session);
      if (keys.size > 0) {
        keys.clear();
        session.recordRequest();
      }
      reply.ok();
      const isAsync = isReplay || (args.count === 2 && args.keyword(1) === 'ASYNC');
      if (!isAsync && store.discards.size > 0) store.discards.afterRelease(link.wait());
    },
  };
}

export const deleteCommands = [
  deleteCommand('del', 'Deletes keys, and returns how many there were.'),
  deleteCommand('unlink', 'The same as DEL.'),
  flushCommand(
    'flushdb',
    'Deletes every key of the database. With ASYNC, it returns before their memory is free.',
    ({ db }) => db,
  ),
  flushCommand(
    'flushall',
    'Deletes every key of every database. With ASYNC, it returns before their memory is free.',
    ({ store }) => store,
  ),
];
