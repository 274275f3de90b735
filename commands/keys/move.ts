import { NOT_AN_INTEGER, refuse, SYNTAX_ERROR } from '../../engine/arguments/errors.ts';
import type { Session } from '../../engine/session/session.ts';
import { ALWAYS, type Command, FIRST_KEY, TWO_KEYS } from '../../engine/table/command.ts';
import { copyFilter } from '../../filters/filter.ts';
import { isHead } from '../../filters/parts/head.ts';
import type { Database } from '../../storage/keyspace/database.ts';
import type { Entry } from '../../storage/keyspace/entry.ts';
import { failed } from '../../storage/keyspace/rebuild.ts';
import { requireFinished } from '../filters/filter-access.ts';
import { recordReplacement } from '../filters/for-redis.ts';
import { renameForm } from '../parts/lifecycle.ts';

const SAME_OBJECT = 'ERR source and destination objects are the same';

function databaseAt({ args, store, host }: Session, index: number): Database {
  if (host.cluster && args.integer(index) !== 0)
    refuse(`ERR ${args.keyword(0)} is not allowed in cluster mode, which has only database 0`);
  return (
    store.databases[args.integer(index) ?? refuse(NOT_AN_INTEGER)] ??
    refuse('ERR DB index is out of range')
  );
}

/** Gives an entry's filter and expiry to another key. A rebuild fails, since adds name the old key. */
function relocate(session: Session, entry: Entry, target: Database, key: string): void {
  const { db } = session;
  if (!target.get(key)) target.ensureRoomFor(key, entry);
  const { expiresAtMs, rebuild } = entry;
  const replaced = target.get(key)?.filter;
  const retired = replaced && isHead(replaced) ? replaced.state : undefined;
  if (retired && !isHead(entry.filter))
    refuse('ERR a filter with PARTS can be replaced only by another: DEL it first');
  const filter = db.detach(entry);
  target.set(
    key,
    isHead(filter) ? filter.renamed(entry.key, retired) : filter,
    expiresAtMs,
    rebuild && failed(rebuild, 'the key was moved'),
  );
  session.recordRequest();
}

const select: Command = {
  name: 'select',
  syntax: 'index:int',
  summary: 'Switches this connection to another database.',
  arity: 2,
  flags: ['loading', 'stale', 'fast'],
  categories: ['connection'],
  run(session) {
    session.db = databaseAt(session, 1);
    session.reply.ok();
  },
};

function renameCommand(name: string, replaces: boolean, summary: string): Command {
  return {
    name,
    syntax: 'key newkey:key',
    summary,
    arity: 3,
    flags: replaces ? ['write'] : ['write', 'fast'],
    keys: { ...TWO_KEYS, access: 'moves' },
    withParts: renameForm,
    run(session) {
      const { args, db, reply } = session;
      const entry = db.get(args.text(1)) ?? refuse('ERR no such key');
      const key = args.text(2);
      const renames = key !== entry.key && (replaces || !db.get(key));
      if (renames) relocate(session, entry, db, key);
      if (replaces) reply.ok();
      else reply.integer(Number(renames));
    },
  };
}

const move: Command = {
  name: 'move',
  syntax: 'key db:int',
  summary: 'Moves a key to another database, unless that has one of the same name.',
  arity: 3,
  flags: ['write', 'fast'],
  keys: { ...FIRST_KEY, crossesDatabases: true, access: 'moves' },
  run(session) {
    const { args, db, reply } = session;
    const target = databaseAt(session, 2);
    if (target === db) refuse(SAME_OBJECT);
    const entry = db.get(args.text(1));
    const moves = entry !== undefined && !target.get(entry.key);
    if (moves) relocate(session, entry, target, entry.key);
    reply.integer(Number(moves));
  },
};

const copy: Command = {
  name: 'copy',
  syntax: 'source:key destination:key [DB db:int] [REPLACE]',
  summary: 'Copies a filter and its expiry to another key.',
  arity: -3,
  flags: ['write', 'denyoom'],
  keys: { ...TWO_KEYS, written: 2, crossesDatabases: true },
  isLong: ALWAYS,
  *run(session) {
    const { args, db, reply, store } = session;
    let target = db;
    let replaces = false;
    for (let at = 3; at < args.count; at++) {
      if (args.keyword(at) === 'REPLACE') replaces = true;
      else if (args.keyword(at) === 'DB' && at + 1 < args.count) target = databaseAt(session, ++at);
      else refuse(SYNTAX_ERROR);
    }
    const [sourceKey, key] = [args.text(1), args.text(2)];
    if (target === db && key === sourceKey) refuse(SAME_OBJECT);
    const entry = db.get(sourceKey);
    const copies = entry !== undefined && (!target.get(key) || replaces);
    if (copies) {
      requireFinished(entry);
      target.ensureRoomFor(key);
      const copied = target.set(
        key,
        yield* copyFilter(entry.filter, store.heap),
        entry.expiresAtMs,
      );
      yield* recordReplacement(session, target, copied);
    }
    reply.integer(Number(copies));
  },
};

const swapdb: Command = {
  name: 'swapdb',
  syntax: 'index:int db:int',
  summary: 'Exchanges the keys of two databases, for every client at once. Their rebuilds fail.',
  arity: 3,
  flags: ['write', 'fast'],
  categories: ['keyspace', 'dangerous'],
  usesAllKeys: 'writes',
  run(session) {
    const { args, reply } = session;
    if (args.integer(1) === undefined) refuse('ERR invalid first DB index');
    if (args.integer(2) === undefined) refuse('ERR invalid second DB index');
    const [one, other] = [databaseAt(session, 1), databaseAt(session, 2)];
    if (one !== other && one.size + other.size > 0) {
      one.swap(other);
      session.recordRequest();
    }
    reply.ok();
  },
};

export const moveCommands = [
  select,
  swapdb,
  renameCommand(
    'rename',
    true,
    'Renames a key, atomically replacing any key that has the new name.',
  ),
  renameCommand('renamenx', false, 'Renames a key, unless the new name is taken.'),
  move,
  copy,
];
