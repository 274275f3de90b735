import { refuse, SYNTAX_ERROR } from '../../engine/arguments/errors.ts';
import type { ServerCall } from '../../engine/session/server-call.ts';
import type { Command } from '../../engine/table/command.ts';
import { ALL_KEYS } from '../../engine/table/keys.ts';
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
    forecast({ args }, forecast) {
      for (const key of args.texts(1)) forecast.set(key, undefined);
    },
    run(call) {
      const { args, db, reply } = call;
      let deleted = 0;
      for (const key of args.texts(1)) {
        const entry = db.get(key);
        if (!entry) continue;
        db.remove(entry);
        deleted++;
      }
      if (deleted > 0) call.recordRequest();
      reply.integer(deleted);
    },
  };
}

function flushCommand(
  name: string,
  summary: string,
  scope: (selected: Database, all: readonly Database[]) => readonly Database[],
): Command<ServerCall> {
  return {
    name,
    syntax: '[ASYNC | SYNC]',
    summary,
    arity: -1,
    flags: ['write'],
    categories: ['keyspace', 'dangerous'],
    usesAllKeys: 'writes',
    withParts: flushForm,
    forecast({ store: { databases } }, forecast) {
      for (const { index } of scope(databases[forecast.selected], databases)) forecast.flush(index);
    },
    run(call) {
      const { args, db, reply, store, session, origin } = call;
      if (args.count > 2 || (args.count === 2 && !['ASYNC', 'SYNC'].includes(args.keyword(1))))
        refuse(SYNTAX_ERROR);
      if (call.host.cluster?.isImporting) refuse(FLUSH_WHILE_IMPORTING);
      const databases = scope(db, store.databases).filter(({ size }) => size > 0);
      for (const database of databases) database.clear();
      if (databases.length > 0) call.recordRequest();
      reply.ok();
      const isAsync = origin.isAccepted || (args.count === 2 && args.keyword(1) === 'ASYNC');
      if (!isAsync && store.discards.size > 0) store.discards.afterRelease(session.link.wait());
    },
  };
}

export const deleteCommands = [
  deleteCommand('del', 'Deletes keys, and returns how many there were.'),
  deleteCommand('unlink', 'The same as DEL.'),
  flushCommand(
    'flushdb',
    'Deletes every key of the database. With ASYNC, it returns before their memory is free.',
    (selected) => [selected],
  ),
  flushCommand(
    'flushall',
    'Deletes every key of every database. With ASYNC, it returns before their memory is free.',
    (_, all) => all,
  ),
];
