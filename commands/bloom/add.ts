import {
  BLOOM_FULL,
  integerIn,
  NOT_FOUND,
  OUT_OF_MEMORY,
  refuse,
  wrongArity,
} from '../../engine/arguments/errors.ts';
import type { Session } from '../../engine/session/session.ts';
import { type Command, FIRST_KEY, type Outcome } from '../../engine/table/command.ts';
import { refuseWithParts } from '../../engine/table/form.ts';
import type { BloomChain } from '../../filters/bloom/chain.ts';
import type { RedisBloomOptions } from '../../filters/bloom/redis-bloom.ts';
import { MAX_CAPACITY, MAX_EXPANSION } from '../../filters/bloom/redis-sizing.ts';
import type { Refusal } from '../../filters/filter.ts';
import { REFUSED, type Steps } from '../../kernel/index.ts';
import type { Request } from '../../protocol/request.ts';
import { addsInStep, inSteps, marksFor, passesStep, writeInSteps } from '../filters/batches.ts';
import { noteRefusal } from '../filters/filter-access.ts';
import { replyToAdds } from '../filters/replies.ts';
import { itemForm } from '../parts/items.ts';
import { refuseLateAdd } from '../rebuild/building.ts';
import { addDuringRebuild } from '../rebuild/filling.ts';
import { bloomAccess, createBloom, defaultOptions, RECORDED } from './access.ts';
import { runAcrossKeys } from './across-keys.ts';
import { age } from './ageing.ts';
import { bloomRebuilds } from './rebuild.ts';
import { validateScaling } from './scaling.ts';

const ERRORS: Record<Refusal, string> = {
  full: BLOOM_FULL,
  'out of memory': OUT_OF_MEMORY,
  'cannot grow': 'ERR problem inserting into filter',
};

const VALIDATES = 'VALIDATESCALETO';
/** The name, the key, and each option of BF.INSERT once. */
const MOST_OPTION_ARGUMENTS = 12;

const TO_PARTS = { ...RECORDED, lane: 'writes', lastError: ERRORS.full } as const;
const hasManyAdds = passesStep(addsInStep);

interface Insert {
  readonly firstItem: number;
  readonly options: RedisBloomOptions | 'nocreate';
  readonly scalesTo: number | undefined;
}

export const add: Command = {
  name: 'bf.add',
  syntax: 'key item',
  summary: 'Adds an item, creating the filter if need be. Returns 1 if the item is new.',
  arity: 3,
  flags: ['write', 'denyoom'],
  keys: FIRST_KEY,
  mergedCalls: addsInStep,
  runWithNeighbours: runAcrossKeys,
  withParts: itemForm({ ...TO_PARTS, isArray: false }),
  run: (session) => addItems(session, 2, false),
};

export const madd: Command = {
  name: 'bf.madd',
  syntax: 'key item...',
  summary: 'Adds items, creating the filter if need be. Returns, for each, whether it is new.',
  arity: -3,
  flags: ['write', 'denyoom'],
  keys: FIRST_KEY,
  isLong: hasManyAdds,
  withParts: itemForm({ ...TO_PARTS, isArray: true }),
  run: (session) => addItems(session, 2, true),
};

export const insert: Command = {
  name: 'bf.insert',
  syntax:
    'key [CAPACITY capacity:int] [ERROR error:double] [EXPANSION expansion:int] [NOCREATE] [NONSCALING] [VALIDATESCALETO capacity:int] ITEMS item...',
  summary:
    'Adds items, creating the filter with these options if need be. With VALIDATESCALETO, it fails unless the filter can grow to that capacity.',
  arity: -4,
  flags: ['write', 'denyoom'],
  keys: FIRST_KEY,
  isLong: (session) => hasManyAdds(session) || validatesScaling(session.args),
  withParts: itemForm({
    ...TO_PARTS,
    isArray: true,
    firstItem(session) {
      const { firstItem, scalesTo } = parseInsert(session);
      return scalesTo === undefined ? firstItem : refuseWithParts(VALIDATES);
    },
  }),
  run(session) {
    const parsed = parseInsert(session);
    return parsed.scalesTo === undefined
      ? addItems(session, parsed.firstItem, true, parsed.options)
      : session.store.atomicallyInSteps(validateAndAdd(session, parsed, parsed.scalesTo));
  },
};

function validatesScaling(args: Request): boolean {
  for (let at = 2; at < Math.min(args.count, MOST_OPTION_ARGUMENTS); at++)
    if (args.length(at) === VALIDATES.length && args.keyword(at) === VALIDATES) return true;
  return false;
}

function* validateAndAdd(
  session: Session,
  { firstItem, options }: Insert,
  scalesTo: number,
): Steps {
  const subject = bloomAccess.findEntry(session)?.filter ?? options;
  yield* validateScaling(session, subject === 'nocreate' ? refuse(NOT_FOUND) : subject, scalesTo);
  yield* addItems(session, firstItem, true, options) ?? [];
}

function addItems(
  session: Session,
  first: number,
  isArray: boolean,
  options?: RedisBloomOptions | 'nocreate',
): Outcome {
  const entry = bloomAccess.findForAdd(session);
  if (entry?.rebuild) refuseLateAdd(session, entry);
  const filter =
    entry?.filter ??
    (options === 'nocreate'
      ? refuse(NOT_FOUND)
      : createBloom(session, options ?? defaultOptions(session.settings)));
  const marks = marksFor(session);
  if (entry?.rebuild === undefined && !session.isSliced)
    return addAtOnce(session, filter, first, isArray, marks);
  const addToKey = addInSteps(session, filter, first, isArray, marks);
  return entry?.rebuild
    ? addDuringRebuild(session, bloomRebuilds, entry, { first, marks, addToKey })
    : addToKey;
}

/** The same as `addInSteps`. Most adds are short, and steps would double the cost of a lone one. */
function addAtOnce(
  session: Session,
  filter: BloomChain,
  first: number,
  isArray: boolean,
  marks: Uint8Array,
): void {
  const { args, reply, store, db } = session;
  age(session, filter);
  const refusal = filter.add(args, first, marks);
  store.writes.recordChanged(db.index, RECORDED, args, first, marks);
  if (refusal) noteRefusal(session);
  const end = isArray ? beginArray(session, first, marks, refusal) : args.count;
  replyToAdds(reply, marks, first, end, refusal && ERRORS[refusal]);
}

/** Adds, records and replies. */
function* addInSteps(
  session: Session,
  filter: BloomChain,
  first: number,
  isArray: boolean,
  marks: Uint8Array,
): Steps {
  const { args, reply, store, db } = session;
  age(session, filter);
  let refusal: Refusal | undefined;
  yield* inSteps(
    args,
    first,
    () => filter.addWork,
    (items, start) => {
      refusal = filter.add(items, start, marks) ?? refusal;
    },
  );
  yield* store.writes.recordChangedInSteps(db.index, RECORDED, args, first, marks);
  if (refusal) noteRefusal(session);
  const error = refusal && ERRORS[refusal];
  const end = isArray ? beginArray(session, first, marks, refusal) : args.count;
  yield* writeInSteps(first, end, (from, to) => replyToAdds(reply, marks, from, to, error));
}

/** Returns where its items end. RedisBloom ends an array at the first that a full filter refuses. */
function beginArray(
  { args, reply }: Session,
  first: number,
  marks: Uint8Array,
  refusal: Refusal | undefined,
): number {
  const end = refusal === 'full' ? marks.indexOf(REFUSED, first) + 1 : args.count;
  reply.array(end - first);
  return end;
}

/** RedisBloom tells these options apart by a letter or two, and so must we. */
function parseInsert({ args, settings }: Session): Insert {
  const options = { ...defaultOptions(settings) };
  let creates = true;
  let scalesTo: number | undefined;
  let at = 2;
  const next = (): number => (++at < args.count ? at : refuse(wrongArity('bf.insert')));
  // As in Valkey, a call that validates needs no items.
  const isAtEnd = (): boolean => scalesTo !== undefined && at + 1 === args.count;
  for (let keyword = args.keyword(at); keyword[0] !== 'I'; keyword = args.keyword(next())) {
    if (keyword === VALIDATES) {
      scalesTo = integerIn(args, next(), 1, Number.POSITIVE_INFINITY, 'ERR bad capacity');
    } else if (keyword.startsWith('ER')) {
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
    if (isAtEnd()) break;
  }
  const firstItem = isAtEnd() ? args.count : next();
  return { firstItem, options: creates ? options : 'nocreate', scalesTo };
}
