import { integerIn, NOT_AN_INTEGER, refuse, SYNTAX_ERROR } from '../../engine/arguments/errors.ts';
import { HEAD_ONLY } from '../../engine/parts/form.ts';
import type { Command } from '../../engine/table/command.ts';
import { container } from '../../engine/table/container.ts';
import { ALL_KEYS, FIRST_KEY, type KeyRange } from '../../engine/table/keys.ts';
import { shownTypeOf } from '../../filters/parts/head.ts';
import type { Value } from '../../protocol/reply-writer.ts';
import { type Entry, usedBytes } from '../../storage/keyspace/entry.ts';
import type { Store } from '../../storage/keyspace/store.ts';
import { refuseIfPart } from '../filters/filter-access.ts';
import { sumForm } from '../parts/figures.ts';

const DESCRIBED_SECOND: KeyRange = { first: 2, last: 2, access: 'describes' };

const exists: Command = {
  name: 'exists',
  syntax: 'key...',
  summary: 'Returns how many of the keys exist.',
  arity: -2,
  flags: ['readonly', 'fast'],
  keys: { ...ALL_KEYS, access: 'describes' },
  withParts: HEAD_ONLY,
  run: ({ args, db, reply }) => reply.integer(args.texts(1).filter((key) => db.get(key)).length),
};

const type: Command = {
  name: 'type',
  syntax: 'key',
  summary: "Returns a filter's type name, or none.",
  arity: 2,
  flags: ['readonly', 'fast'],
  keys: { ...FIRST_KEY, access: 'describes' },
  withParts: HEAD_ONLY,
  run({ args, db, reply }) {
    const entry = db.get(args.text(1));
    reply.status(entry ? shownTypeOf(entry.contents) : 'none');
  },
};

const dbsize: Command = {
  name: 'dbsize',
  summary: 'Returns how many keys the database holds.',
  arity: 1,
  flags: ['readonly', 'fast'],
  run: ({ db, reply }) => reply.integer(db.listedSize),
};

const memoryUsage: Command = {
  name: 'memory|usage',
  syntax: 'key [SAMPLES count:int]',
  summary: 'Returns the bytes that a key counts against maxmemory.',
  arity: -3,
  flags: ['readonly'],
  keys: DESCRIBED_SECOND,
  categories: [],
  withParts: sumForm('MEMORY', 'USAGE'),
  run(call) {
    const { args, db, reply } = call;
    for (let at = 3; at < args.count; at += 2) {
      if (args.keyword(at) !== 'SAMPLES' || at + 1 === args.count) refuse(SYNTAX_ERROR);
      if (args.integer(at + 1) === undefined) refuse(NOT_AN_INTEGER);
      integerIn(args, at + 1, 0, Number.POSITIVE_INFINITY, SYNTAX_ERROR);
    }
    const entry = db.get(args.text(2)) ?? refuseIfPart(call, 2);
    reply.value(entry ? usedBytes(entry) : null);
  },
};

const touch: Command = {
  name: 'touch',
  syntax: 'key...',
  summary: 'Resets the idle time of keys, and returns how many of them exist.',
  arity: -2,
  flags: ['readonly', 'fast'],
  keys: { ...ALL_KEYS, access: 'describes' },
  withParts: HEAD_ONLY,
  run({ args, db, store, reply }) {
    const entries = args.texts(1).flatMap((key) => db.get(key) ?? []);
    for (const entry of entries) entry.usedAtSeconds = store.seconds;
    reply.integer(entries.length);
  },
};

function objectCommand(
  name: string,
  summary: string,
  of: (entry: Entry, store: Store) => Value,
): Command {
  return {
    name,
    syntax: 'key',
    summary,
    arity: 3,
    flags: ['readonly'],
    keys: DESCRIBED_SECOND,
    withParts: HEAD_ONLY,
    run({ args, db, store, reply }) {
      const entry = db.get(args.text(2));
      reply.value(entry ? of(entry, store) : null);
    },
  };
}

const objectCommands = container('object', 'Describes how a key is held.', [
  objectCommand('object|encoding', 'Returns raw, as Redis does for a filter.', () => 'raw'),
  objectCommand('object|refcount', 'Returns 1: no filter is shared.', () => 1),
  objectCommand(
    'object|idletime',
    'Returns the seconds since a filter command or TOUCH used the key, or since it was loaded.',
    (entry, store) => store.seconds - entry.usedAtSeconds,
  ),
  objectCommand('object|freq', 'Fails, as in Redis without eviction by frequency.', () =>
    refuse('ERR An LFU maxmemory policy is not selected, access frequency not tracked.'),
  ),
]);

export const inspectCommands = [
  exists,
  touch,
  ...objectCommands,
  type,
  dbsize,
  ...container('memory', 'Reports on memory.', [memoryUsage]),
];
