import { OUT_OF_MEMORY, refuse, wrongArity } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import type { Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import type { CuckooChain } from '../../filters/cuckoo/chain.ts';
import { RedisCuckoo } from '../../filters/cuckoo/redis-cuckoo.ts';
import { MAX_CAPACITY } from '../../filters/cuckoo/redis-state.ts';
import type { Refusal } from '../../filters/filter.ts';
import { type Allocator, CHANGED, MISTYPED, REFUSED } from '../../kernel/index.ts';
import type { ReplyWriter } from '../../protocol/reply-writer.ts';
import { type Addition, addItems, forecastAdd } from '../filters/add-items.ts';
import { addsInStep, isLongFor, writeInSteps } from '../filters/batches.ts';
import { replyToChanges } from '../filters/replies.ts';
import { itemForm, type ShareCommand } from '../parts/items.ts';
import { AT_LAYER_LIMIT, defaultOptions, RECORDED } from './access.ts';
import { cuckooFamily } from './rebuild.ts';

const ERRORS: Record<Refusal, string> = {
  full: 'Filter is full',
  'out of memory': OUT_OF_MEMORY,
  'cannot grow': AT_LAYER_LIMIT,
};

export const insertCommands: Command[] = [
  addCommand('cf.add', false, 'Adds a copy of an item, creating the filter if need be.'),
  addCommand('cf.addnx', true, 'Adds an item unless the filter reports it already.'),
  insertCommand(
    'cf.insert',
    false,
    'Adds a copy of each item. Returns, for each, 1 if it was added or -1 if the filter is full.',
  ),
  insertCommand(
    'cf.insertnx',
    true,
    'Adds each item that the filter does not report. Returns, for each, 1 if it was added, 0 if it was reported, or -1 if the filter is full.',
  ),
];

function addCommand(name: string, unlessPresent: boolean, summary: string): Command {
  const addition: Addition<CuckooChain> = {
    first: 2,
    unlessPresent,
    isItemPerCall: true,
    build: ({ settings }, heap) => RedisCuckoo.create(defaultOptions(settings), heap),
    reply: ({ args, reply }, first, marks, refusal, mistyped) =>
      replyToChanges(reply, marks, first, args.count, mistyped, refusal && ERRORS[refusal]),
  };
  return {
    name,
    syntax: 'key item',
    summary,
    arity: 3,
    flags: ['write', 'denyoom'],
    keys: FIRST_KEY,
    mergedCalls: addsInStep,
    withParts: itemForm({
      ...toParts(unlessPresent),
      isArray: false,
      write: (reply, result) => (result < 0 ? reply.error(ERRORS.full) : reply.boolean(result > 0)),
    }),
    forecast: (call, forecast) => forecastAdd(call, forecast, addition),
    run: (call) => addItems(call, cuckooFamily, addition),
  };
}

function insertCommand(name: string, unlessPresent: boolean, summary: string): Command {
  return {
    name,
    syntax: 'key [CAPACITY capacity:int] [NOCREATE] ITEMS item...',
    summary,
    arity: -4,
    flags: ['write', 'denyoom'],
    keys: FIRST_KEY,
    isLong: isLongFor(addsInStep),
    withParts: itemForm({
      ...toParts(unlessPresent),
      isArray: true,
      firstItem: (call) => parseInsert(call, unlessPresent).first,
      write: (reply, result) => writeResult(reply, result, unlessPresent),
    }),
    forecast: (call, forecast) => forecastAdd(call, forecast, parseInsert(call, unlessPresent)),
    run: (call) => addItems(call, cuckooFamily, parseInsert(call, unlessPresent)),
  };
}

function arrayReply(unlessPresent: boolean): Addition<CuckooChain>['reply'] {
  return ({ args, reply }, first, marks, refusal, mistyped) => {
    reply.array(args.count - first);
    return writeInSteps(first, args.count, (start, end) => {
      if (refusal === undefined && !unlessPresent) {
        replyToChanges(reply, marks, start, end, mistyped);
        return;
      }
      for (const mark of marks.subarray(start, end)) {
        if (mistyped && mark === MISTYPED) reply.error(mistyped);
        else if (mark === REFUSED && refusal === 'out of memory') reply.error(OUT_OF_MEMORY);
        else writeResult(reply, mark === REFUSED ? -1 : Number(mark === CHANGED), unlessPresent);
      }
    });
  };
}

function writeResult(reply: ReplyWriter, result: number, unlessPresent: boolean): void {
  if (reply.protocol === 3 && !unlessPresent) reply.boolean(result > 0);
  else reply.integer(result);
}

function toParts(unlessPresent: boolean): ShareCommand {
  return { ...RECORDED, name: unlessPresent ? 'CF.INSERTNX' : 'CF.INSERT', lane: 'writes' };
}

/** RedisBloom tells these options apart by their first letter, and so must we. */
function parseInsert(
  { args, settings, name }: Call,
  unlessPresent: boolean,
): Addition<CuckooChain> {
  let creates = true;
  let capacity = settings['cf-initial-size'];
  let at = 2;
  const next = (): number => (++at < args.count ? at : refuse(wrongArity(name)));
  for (let letter = args.keyword(at)[0]; letter !== 'I'; letter = args.keyword(next())[0]) {
    if (letter === 'N') {
      creates = false;
    } else if (letter === 'C') {
      capacity = args.integer(next()) ?? refuse('Bad capacity');
      if (capacity < 2 * settings['cf-bucket-size'] || capacity > MAX_CAPACITY) {
        refuse(`Capacity must be in the range [cf-bucket-size * 2, ${MAX_CAPACITY}]`);
      }
    } else {
      refuse('Unknown argument received');
    }
  }
  const build = (_: Call, heap: Allocator): CuckooChain =>
    RedisCuckoo.create({ ...defaultOptions(settings), capacity }, heap);
  return {
    first: next(),
    unlessPresent,
    build: creates ? build : undefined,
    reply: arrayReply(unlessPresent),
  };
}
