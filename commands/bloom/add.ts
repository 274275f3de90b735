import type { BloomChain } from '../../filters/bloom/chain.ts';
import type { RedisBloomOptions } from '../../filters/bloom/redis-bloom.ts';
import { MAX_CAPACITY, MAX_EXPANSION } from '../../filters/bloom/redis-sizing.ts';
import type { Refusal } from '../../filters/filter.ts';
import { borrowMarks, REFUSED } from '../../kernel/index.ts';
import {
  integerIn,
  NOT_FOUND,
  OUT_OF_MEMORY,
  refuse,
  wrongArity,
} from '../core/arguments/errors.ts';
import { type Command, FIRST_KEY } from '../core/dispatch/command.ts';
import { replyToAdds } from '../core/filters/item-replies.ts';
import { addDuringRebuild } from '../core/rebuild/filling.ts';
import type { Session } from '../core/session/session.ts';
import { bloomAccess, createBloom, defaultOptions } from './access.ts';
import { age } from './ageing.ts';
import { bloomRebuilds } from './rebuild.ts';

const ERRORS: Record<Refusal, string> = {
  full: 'ERR non scaling filter is full',
  'out of memory': OUT_OF_MEMORY,
  'cannot grow': 'ERR problem inserting into filter',
};

const RECORDED = { name: 'BF.INSERT', options: ['NOCREATE', 'ITEMS'] };

export const add: Command = {
  name: 'bf.add',
  syntax: 'key item',
  summary: 'Adds an item, creating the filter if need be. Returns 1 if the item is new.',
  arity: 3,
  flags: ['write', 'denyoom'],
  keys: FIRST_KEY,
  mergesCalls: true,
  run: (session) => addItems(session, 2, false),
};

export const madd: Command = {
  name: 'bf.madd',
  syntax: 'key item...',
  summary: 'Adds items, creating the filter if need be. Returns, for each, whether it is new.',
  arity: -3,
  flags: ['write', 'denyoom'],
  keys: FIRST_KEY,
  run: (session) => addItems(session, 2, true),
};

export const insert: Command = {
  name: 'bf.insert',
  syntax:
    'key [CAPACITY capacity:int] [ERROR error:double] [EXPANSION expansion:int] [NOCREATE] [NONSCALING] ITEMS item...',
  summary: 'Adds items, creating the filter with these options if need be.',
  arity: -4,
  flags: ['write', 'denyoom'],
  keys: FIRST_KEY,
  run(session) {
    const { firstItem, options } = parseInsert(session);
    addItems(session, firstItem, true, options);
  },
};

function addItems(
  session: Session,
  first: number,
  isArray: boolean,
  options?: RedisBloomOptions | 'nocreate',
): void {
  const entry = bloomAccess.findForAdd(session);
  if (entry?.rebuild !== undefined) {
    const addToKey = (): Uint8Array => addTo(entry.filter, session, first, isArray);
    addDuringRebuild(session, bloomRebuilds, entry, first, addToKey);
    return;
  }
  const filter =
    entry?.filter ??
    (options === 'nocreate'
      ? refuse(NOT_FOUND)
      : createBloom(session, options ?? defaultOptions(session.settings)));
  addTo(filter, session, first, isArray);
}

/** Adds, records and replies. Returns the marks. */
function addTo(filter: BloomChain, session: Session, first: number, isArray: boolean): Uint8Array {
  const { args, reply, store, db } = session;
  age(session, filter);
  const marks = borrowMarks(args.count);
  const refusal = filter.add(args, first, marks);
  store.writes.recordChanged(db.index, RECORDED, args, first, marks);

  // RedisBloom ends an array at the first item that a full filter refuses.
  const end = isArray && refusal === 'full' ? marks.indexOf(REFUSED, first) + 1 : args.count;
  if (isArray) reply.array(end - first);
  replyToAdds(reply, marks, first, end, refusal && ERRORS[refusal]);
  return marks;
}

/** RedisBloom tells these options apart by a letter or two, and so must we. */
function parseInsert({ args, settings }: Session): {
  firstItem: number;
  options: RedisBloomOptions | 'nocreate';
} {
  const options = { ...defaultOptions(settings) };
  let creates = true;
  let at = 2;
  const next = (): number => (++at < args.count ? at : refuse(wrongArity('bf.insert')));
  for (let keyword = args.keyword(at); keyword[0] !== 'I'; keyword = args.keyword(next())) {
    if (keyword.startsWith('ER')) {
      options.errorRate = args.double(next()) ?? 0;
      if (options.errorRate <= 0 || options.errorRate >= 1) refuse('Bad error rate');
    } else if (keyword[0] === 'E') {
      options.expansion = integerIn(args, next(), 0, MAX_EXPANSION, 'Bad expansion');
    } else if (keyword[0] === 'C') {
      options.capacity = integerIn(args, next(), 1, MAX_CAPACITY, 'Bad capacity');
    } else if (keyword[0] !== 'N') {
      refuse('Unknown argument received');
    } else if (keyword[2] === 'C') {
      creates = false;
    } else {
      options.nonScaling = true;
    }
  }
  return { firstItem: next(), options: creates ? options : 'nocreate' };
}
