import { randomInt } from 'node:crypto';
import { NOT_AN_INTEGER, refuse, SYNTAX_ERROR } from '../../engine/arguments/errors.ts';
import { compileGlob } from '../../engine/arguments/glob.ts';
import type { Call } from '../../engine/call/call.ts';
import type { Command } from '../../engine/table/command.ts';
import { ALWAYS } from '../../engine/table/command.ts';
import { shownTypeOf } from '../../filters/parts/head.ts';
import type { Steps } from '../../kernel/index.ts';
import type { ReplyWriter } from '../../protocol/reply-writer.ts';
import type { Entry } from '../../storage/keyspace/entry.ts';
import { Pace, selectKeys } from '../../storage/keyspace/pace.ts';
import { TYPE_NAMES } from '../../storage/rdb/values.ts';

const DEFAULT_COUNT = 10;
const MAX_CURSOR = 2 ** 64;
/** Types that tools ask for, and that simply match nothing here. */
const REDIS_TYPES = ['string', 'list', 'set', 'zset', 'hash', 'stream'];
const RANDOM_TRIES = 100;

const keys: Command = {
  name: 'keys',
  syntax: 'pattern:pattern',
  summary: 'Returns every key that matches a pattern.',
  arity: 2,
  flags: ['readonly'],
  categories: ['keyspace', 'dangerous'],
  isLong: ALWAYS,
  *run(call) {
    const matches = compileGlob(call.args.text(1));
    const { db, reply } = call;
    const isWanted = (entry: Entry): boolean => matches(entry.key) && db.isListed(entry);
    yield* replyWithKeys(reply, yield* selectKeys(db.entries.slice(), isWanted));
  },
};

const scan: Command = {
  name: 'scan',
  syntax: 'cursor:int [MATCH pattern:pattern] [COUNT count:int] [TYPE type]',
  summary:
    'Iterates over the keys, COUNT at a time. A key that exists throughout is returned at least once.',
  arity: -2,
  flags: ['readonly'],
  isLong: ALWAYS,
  *run(call) {
    const { args, db, reply } = call;
    const cursor = /^\d+$/.test(args.excerpt(1)) ? Number(args.excerpt(1)) : Number.NaN;
    if (!(cursor <= MAX_CURSOR)) refuse('ERR invalid cursor');
    const { count, matches, type } = parseScanOptions(call);
    // The cursor is the slot that the walk, which goes downwards, has reached.
    const top = cursor === 0 ? db.size : Math.min(cursor, db.size);
    const bottom = Math.max(0, top - count);
    reply.array(2);
    reply.bulkText(String(bottom));
    const isWanted = (entry: Entry): boolean =>
      matches(entry.key) &&
      (!type || shownTypeOf(entry.contents).toLowerCase() === type) &&
      db.isListed(entry);
    yield* replyWithKeys(reply, yield* selectKeys(db.entries.slice(bottom, top), isWanted));
  },
};

export function* replyWithKeys(reply: ReplyWriter, keys: readonly string[]): Steps {
  const pace = new Pace();
  reply.array(keys.length);
  for (const key of keys) {
    reply.bulkText(key);
    if (pace.endsStep(key)) yield;
  }
}

function parseScanOptions({ args }: Call): {
  count: number;
  matches(key: string): boolean;
  type: string;
} {
  const options = { count: DEFAULT_COUNT, matches: compileGlob('*'), type: '' };
  for (let at = 2; at < args.count; at += 2) {
    const option = at + 1 < args.count ? args.keyword(at) : '';
    if (option === 'MATCH') {
      options.matches = compileGlob(args.text(at + 1));
    } else if (option === 'COUNT') {
      options.count = args.integer(at + 1) ?? refuse(NOT_AN_INTEGER);
      if (options.count < 1) refuse(SYNTAX_ERROR);
    } else if (option === 'TYPE') {
      options.type = args.excerpt(at + 1).toLowerCase();
      const isKnown = [...TYPE_NAMES, ...REDIS_TYPES].some(
        (name) => name.toLowerCase() === options.type,
      );
      if (!isKnown) refuse(`ERR unknown type name '${args.excerpt(at + 1)}'`);
    } else {
      refuse(SYNTAX_ERROR);
    }
  }
  return options;
}

const randomkey: Command = {
  name: 'randomkey',
  summary: 'Returns a key at random.',
  arity: 1,
  flags: ['readonly'],
  run({ db, reply }) {
    for (let tries = 0; tries < RANDOM_TRIES && db.size > 0; tries++) {
      const entry = db.get(db.entries[randomInt(db.size)].key);
      if (entry && db.isListed(entry)) return reply.bulkText(entry.key);
    }
    return reply.value(db.entries.find((entry) => db.isListed(entry))?.key ?? null);
  },
};

export const scanCommands = [keys, scan, randomkey];
