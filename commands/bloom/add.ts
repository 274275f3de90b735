import {
  BLOOM_FULL,
  integerIn,
  NOT_FOUND,
  OUT_OF_MEMORY,
  refuse,
  wrongArity,
} from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import { refuseWithParts } from '../../engine/parts/form.ts';
import type { Command, Outcome } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import type { BloomChain } from '../../filters/bloom/chain.ts';
import type { RedisBloomOptions } from '../../filters/bloom/redis-bloom.ts';
import { MAX_CAPACITY, MAX_EXPANSION } from '../../filters/bloom/redis-sizing.ts';
import type { Refusal } from '../../filters/filter.ts';
import { REFUSED, type Steps } from '../../kernel/index.ts';
import type { Request } from '../../protocol/request.ts';
import { type Addition, addItems, forecastAdd } from '../filters/add-items.ts';
import { addsInStep, isLongFor, writeInSteps } from '../filters/batches.ts';
import { replyToChanges } from '../filters/replies.ts';
import { itemForm } from '../parts/items.ts';
import { bloomAccess, buildDefaultBloom, defaultOptions, RECORDED } from './access.ts';
import { ACROSS_KEYS } from './across-keys.ts';
import { bloomFamily } from './rebuild.ts';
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
const hasManyAdds = isLongFor(addsInStep);

const ONE_BY_ONE: Addition<BloomChain> = {
  first: 2,
  build: (call, heap) => buildDefaultBloom(call, defaultOptions(call.settings), heap),
  reply: ({ args, reply }, first, marks, refusal, mistyped) =>
    replyToChanges(reply, marks, first, args.count, mistyped, refusal && ERRORS[refusal]),
};
const TOGETHER: Addition<BloomChain> = { ...ONE_BY_ONE, reply: replyWithArray };

interface Insert extends Addition<BloomChain> {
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
  batch: ACROSS_KEYS,
  withParts: itemForm({ ...TO_PARTS, isArray: false }),
  forecast: (call, forecast) => forecastAdd(call, forecast, ONE_BY_ONE),
  run: (call) => addItems(call, bloomFamily, ONE_BY_ONE),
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
  forecast: add.forecast,
  run: (call) => addItems(call, bloomFamily, TOGETHER),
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
  isLong: (call) => hasManyAdds(call) || validatesScaling(call.args),
  withParts: itemForm({
    ...TO_PARTS,
    isArray: true,
    firstItem(call) {
      const { first, scalesTo } = parseInsert(call);
      return scalesTo === undefined ? first : refuseWithParts(VALIDATES);
    },
  }),
  forecast: (call, forecast) => forecastAdd(call, forecast, parseInsert(call)),
  run(call) {
    const parsed = parseInsert(call);
    return parsed.scalesTo === undefined
      ? addItems(call, bloomFamily, parsed)
      : call.store.writes.atomicallyInSteps(validateAndAdd(call, parsed, parsed.scalesTo));
  },
};

function validatesScaling(args: Request): boolean {
  for (let at = 2; at < Math.min(args.count, MOST_OPTION_ARGUMENTS); at++)
    if (args.length(at) === VALIDATES.length && args.keyword(at) === VALIDATES) return true;
  return false;
}

function* validateAndAdd(call: Call, parsed: Insert, scalesTo: number): Steps {
  const subject = bloomAccess.findEntry(call)?.filter ?? parsed.options;
  yield* validateScaling(call, subject === 'nocreate' ? refuse(NOT_FOUND) : subject, scalesTo);
  yield* addItems(call, bloomFamily, parsed) ?? [];
}

/** RedisBloom ends the array at the first item that a full filter refuses. */
function replyWithArray(
  { args, reply, isSliced }: Call,
  first: number,
  marks: Uint8Array,
  refusal: Refusal | undefined,
  mistyped: string | undefined,
): Outcome {
  const end = refusal === 'full' ? marks.indexOf(REFUSED, first) + 1 : args.count;
  const error = refusal && ERRORS[refusal];
  reply.array(end - first);
  return isSliced
    ? writeInSteps(first, end, (from, to) =>
        replyToChanges(reply, marks, from, to, mistyped, error),
      )
    : replyToChanges(reply, marks, first, end, mistyped, error);
}

/** RedisBloom tells these options apart by a letter or two, and so must we. */
function parseInsert({ args, settings }: Call): Insert {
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
  return {
    first: isAtEnd() ? args.count : next(),
    build: creates ? (call, heap) => buildDefaultBloom(call, options, heap) : undefined,
    reply: replyWithArray,
    options: creates ? options : 'nocreate',
    scalesTo,
  };
}
