import { chargedBytes } from '../../kernel/index.ts';
import { entryBytes } from '../../storage/keyspace/entry.ts';
import { integerIn, NOT_AN_INTEGER, refuse, SYNTAX_ERROR } from '../core/arguments/errors.ts';
import { ALL_KEYS, type Command, FIRST_KEY } from '../core/dispatch/command.ts';
import { container } from '../core/dispatch/container.ts';

const exists: Command = {
  name: 'exists',
  syntax: 'key...',
  summary: 'Returns how many of the keys exist.',
  arity: -2,
  flags: ['readonly', 'fast'],
  keys: ALL_KEYS,
  run: ({ args, db, reply }) => reply.integer(args.texts(1).filter((key) => db.get(key)).length),
};

const type: Command = {
  name: 'type',
  syntax: 'key',
  summary: "Returns a filter's type name, or none.",
  arity: 2,
  flags: ['readonly', 'fast'],
  keys: FIRST_KEY,
  run: ({ args, db, reply }) => reply.status(db.get(args.text(1))?.filter.typeName ?? 'none'),
};

const dbsize: Command = {
  name: 'dbsize',
  summary: 'Returns how many keys the database holds.',
  arity: 1,
  flags: ['readonly', 'fast'],
  run: ({ db, reply }) => reply.integer(db.size),
};

const memoryUsage: Command = {
  name: 'memory|usage',
  syntax: 'key [SAMPLES count:int]',
  summary: 'Returns the bytes that a key counts against maxmemory.',
  arity: -3,
  flags: ['readonly'],
  keys: { first: 2, last: 2 },
  run({ args, db, reply }) {
    for (let at = 3; at < args.count; at += 2) {
      if (args.keyword(at) !== 'SAMPLES' || at + 1 === args.count) refuse(SYNTAX_ERROR);
      if (args.integer(at + 1) === undefined) refuse(NOT_AN_INTEGER);
      integerIn(args, at + 1, 0, Number.POSITIVE_INFINITY, SYNTAX_ERROR);
    }
    const entry = db.get(args.text(2));
    reply.value(
      entry?.filter.arrays.reduce(
        (sum, array) => sum + chargedBytes(array.length),
        entryBytes(entry),
      ) ?? null,
    );
  },
};

export const inspectCommands = [
  exists,
  type,
  dbsize,
  ...container('memory', 'Reports on memory.', [memoryUsage]),
];
