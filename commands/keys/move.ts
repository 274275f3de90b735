import { NOT_AN_INTEGER, refuse, SYNTAX_ERROR } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import { HEAD_ONLY, refuseWithParts } from '../../engine/parts/form.ts';
import type { ServerCall } from '../../engine/session/server-call.ts';
import { ALWAYS, type Command } from '../../engine/table/command.ts';
import { FIRST_KEY, TWO_KEYS } from '../../engine/table/keys.ts';
import { copyFilter } from '../../filters/filter.ts';
import type { Database } from '../../storage/keyspace/database.ts';
import type { Entry } from '../../storage/keyspace/entry.ts';
import { failed } from '../../storage/keyspace/rebuild.ts';
import { requireFinished } from '../filters/filter-access.ts';
import { refuseUnfollowing } from '../filters/followed.ts';
import { recordReplacement } from '../filters/for-redis.ts';
import { renameForm } from '../parts/lifecycle.ts';

const SAME_OBJECT = 'ERR source and destination objects are the same';

function databaseAt({ args, store, host }: ServerCall, index: number): Database {
  if (host.cluster && args.integer(index) !== 0)
    refuse(`ERR ${args.keyword(0)} is not allowed in cluster mode, which has only database 0`);
  return (
    store.databases[args.integer(index) ?? refuse(NOT_AN_INTEGER)] ??
    refuse('ERR DB index is out of range')
  );
}

/** Gives an entry's filter and expiry to another key. A rebuild fails, since adds name the old key. */
function relocate(call: Call, entry: Entry, target: Database, key: string): void {
  const { db } = call;
  if (!target.get(key)) target.ensureRoomFor(key, entry);
  const { expiresAtMs, rebuild } = entry;
  const retired = target.get(key)?.head?.state;
  if (retired && !entry.head)
    refuse('ERR a filter with PARTS can be replaced only by another: DEL it first');
  refuseUnfollowing(call, target.get(key), entry.contents);
  db.detach(entry);
  target.set(
    key,
    entry.head ? entry.head.renamed(entry.key, retired) : entry.filter,
    expiresAtMs,
    rebuild && failed(rebuild, 'the key was moved'),
  );
  call.recordRequest();
}

const select: Command<ServerCall> = {
  name: 'select',
  syntax: 'index:int',
  summary: 'Switches this connection to another database.',
  arity: 2,
  flags: ['loading', 'stale', 'fast'],
  categories: ['connection'],
  forecast(call, forecast) {
    forecast.selected = databaseAt(call, 1).index;
  },
  run(call) {
    call.session.db = databaseAt(call, 1);
    call.reply.ok();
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
    forecast({ args }, forecast) {
      if (replaces || !forecast.get(args.text(2))) forecast.move(args.text(1), args.text(2));
    },
    run(call) {
      const { args, db, reply } = call;
      const entry = db.get(args.text(1)) ?? refuse('ERR no such key');
      const key = args.text(2);
      const renames = key !== entry.key && (replaces || !db.get(key));
      if (renames) relocate(call, entry, db, key);
      if (replaces) reply.ok();
      else reply.integer(Number(renames));
    },
  };
}

const move: Command<ServerCall> = {
  name: 'move',
  syntax: 'key db:int',
  summary: 'Moves a key to another database, unless that has one of the same name.',
  arity: 3,
  flags: ['write', 'fast'],
  keys: { ...FIRST_KEY, crossesDatabases: true, access: 'moves' },
  forecast(call, forecast) {
    const [key, { index }] = [call.args.text(1), databaseAt(call, 2)];
    if (!forecast.get(key, index)) forecast.move(key, key, index);
  },
  run(call) {
    const { args, db, reply } = call;
    const target = databaseAt(call, 2);
    if (target === db) refuse(SAME_OBJECT);
    const entry = db.get(args.text(1));
    const moves = entry !== undefined && !target.get(entry.key);
    if (moves) relocate(call, entry, target, entry.key);
    reply.integer(Number(moves));
  },
};

const copy: Command<ServerCall> = {
  name: 'copy',
  syntax: 'source:key destination:key [DB db:int] [REPLACE]',
  summary: 'Copies a filter and its expiry to another key.',
  arity: -3,
  flags: ['write', 'denyoom'],
  keys: { ...TWO_KEYS, written: 2, crossesDatabases: true },
  isLong: ALWAYS,
  // Only `run` knows which database the destination is in.
  withParts: HEAD_ONLY,
  forecast(call, forecast) {
    const { target, replaces } = parseCopyOptions(call);
    const [sourceKey, key] = call.args.texts(1);
    const [source, database] = [forecast.get(sourceKey), target?.index ?? forecast.selected];
    if (!source || (key === sourceKey && database === forecast.selected)) return;
    if (replaces || !forecast.get(key, database))
      forecast.create(key, { sizeBytes: source.sizeBytes, model: source.model }, database);
  },
  *run(call) {
    const { args, db, reply, store, origin } = call;
    const { target = db, replaces } = parseCopyOptions(call);
    const [sourceKey, key] = [args.text(1), args.text(2)];
    const [entry, replaced] = [db.get(sourceKey), target.get(key)];
    // An earlier release may have logged such a copy, and the parts that it left are collected.
    const harmsHead = replaced?.head && (replaces || target === db) && !origin.isAccepted;
    if (entry?.head || harmsHead) refuseWithParts('COPY');
    if (target === db && key === sourceKey) refuse(SAME_OBJECT);
    const copies = entry !== undefined && (!replaced || replaces);
    if (copies) {
      requireFinished(entry);
      refuseUnfollowing(call, replaced, entry.filter);
      target.ensureRoomFor(key);
      const copied = target.set(
        key,
        yield* copyFilter(entry.filter, store.heap),
        entry.expiresAtMs,
      );
      yield* recordReplacement(call, target, copied);
    }
    reply.integer(Number(copies));
  },
};

function parseCopyOptions(call: ServerCall): { target?: Database; replaces: boolean } {
  const { args } = call;
  const options: ReturnType<typeof parseCopyOptions> = { replaces: false };
  for (let at = 3; at < args.count; at++) {
    if (args.keyword(at) === 'REPLACE') options.replaces = true;
    else if (args.keyword(at) === 'DB' && at + 1 < args.count)
      options.target = databaseAt(call, ++at);
    else refuse(SYNTAX_ERROR);
  }
  return options;
}

const swapdb: Command<ServerCall> = {
  name: 'swapdb',
  syntax: 'index:int db:int',
  summary: 'Exchanges the keys of two databases, for every client at once. Their rebuilds fail.',
  arity: 3,
  flags: ['write', 'fast'],
  categories: ['keyspace', 'dangerous'],
  usesAllKeys: 'writes',
  forecast: (call, forecast) => forecast.swap(databaseAt(call, 1).index, databaseAt(call, 2).index),
  run(call) {
    const { args, reply } = call;
    if (args.integer(1) === undefined) refuse('ERR invalid first DB index');
    if (args.integer(2) === undefined) refuse('ERR invalid second DB index');
    const [one, other] = [databaseAt(call, 1), databaseAt(call, 2)];
    if (one !== other && one.size + other.size > 0) {
      one.swap(other);
      call.recordRequest();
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
