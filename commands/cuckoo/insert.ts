import { NOT_FOUND, OUT_OF_MEMORY, refuse, wrongArity } from '../../engine/arguments/errors.ts';
import type { Session } from '../../engine/session/session.ts';
import { type Command, FIRST_KEY } from '../../engine/table/command.ts';
import type { CuckooChain } from '../../filters/cuckoo/chain.ts';
import { MAX_CAPACITY } from '../../filters/cuckoo/redis-state.ts';
import type { Refusal } from '../../filters/filter.ts';
import { CHANGED, REFUSED, type Steps } from '../../kernel/index.ts';
import type { ReplyWriter } from '../../protocol/reply-writer.ts';
import { addsInStep, inSteps, marksFor, passesStep, writeInSteps } from '../filters/batches.ts';
import { noteRefusal } from '../filters/filter-access.ts';
import { replyToAdds } from '../filters/replies.ts';
import { type ItemCommand, itemForm } from '../parts/items.ts';
import { addDuringRebuild } from '../rebuild/filling.ts';
import { createCuckoo, cuckooAccess, defaultOptions, maxLayersFor } from './access.ts';
import { cuckooRebuilds } from './rebuild.ts';

const RECORDED = { name: 'CF.INSERT', options: ['NOCREATE', 'ITEMS'] };
const ERRORS: Record<Refusal, string> = {
  full: 'Filter is full',
  'out of memory': OUT_OF_MEMORY,
  'cannot grow': 'Maximum expansions reached',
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
    *run(session) {
      const { args, reply } = session;
      const marks = marksFor(session);
      const plan = { first: 2, creates: true, unlessPresent, isItemPerCall: true };
      const refusal = yield* insertItems(session, plan, marks);
      replyToAdds(reply, marks, 2, args.count, refusal && ERRORS[refusal]);
    },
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
    isLong: passesStep(addsInStep),
    withParts: itemForm({
      ...toParts(unlessPresent),
      isArray: true,
      firstItem: (session) => parseInsert(session, name, unlessPresent).first,
      write: (reply, result) => writeResult(reply, result, unlessPresent),
    }),
    *run(session) {
      const { args, reply } = session;
      const marks = marksFor(session);
      const plan = parseInsert(session, name, unlessPresent);
      const refusal = yield* insertItems(session, plan, marks);
      reply.array(args.count - plan.first);
      yield* writeInSteps(plan.first, args.count, (start, end) => {
        if (refusal === undefined && !unlessPresent) {
          reply.booleans(marks, start, end, CHANGED);
          return;
        }
        for (const mark of marks.subarray(start, end)) {
          if (mark === REFUSED && refusal === 'out of memory') reply.error(OUT_OF_MEMORY);
          else writeResult(reply, mark === REFUSED ? -1 : Number(mark === CHANGED), unlessPresent);
        }
      });
    },
  };
}

function writeResult(reply: ReplyWriter, result: number, unlessPresent: boolean): void {
  if (reply.protocol === 3 && !unlessPresent) reply.boolean(result > 0);
  else reply.integer(result);
}

function toParts(unlessPresent: boolean): ItemCommand {
  return { ...RECORDED, name: unlessPresent ? 'CF.INSERTNX' : 'CF.INSERT', lane: 'writes' };
}

interface InsertPlan {
  readonly first: number;
  readonly creates: boolean;
  readonly capacity?: number;
  readonly unlessPresent: boolean;
  readonly isItemPerCall: boolean;
}

/** Inserts and records. Returns why the first refused item was. */
function* insertItems(
  session: Session,
  plan: InsertPlan,
  marks: Uint8Array,
): Steps<Refusal | undefined> {
  const { args, store, db } = session;
  const { first, unlessPresent, isItemPerCall } = plan;
  const entry = cuckooAccess.findForAdd(session);
  const filter = entry?.filter ?? create(session, plan);
  const options = { unlessPresent, maxLayers: maxLayersFor(session), isItemPerCall };
  if (filter.isAtLayerLimit(options.maxLayers)) {
    noteRefusal(session);
    refuse(ERRORS['cannot grow']);
  }
  let refusal: Refusal | undefined;
  function* addToKey(): Steps {
    yield* inSteps(
      args,
      first,
      () => filter.addWork,
      (items, start) => {
        const refused = filter.insert(items, start, marks, options);
        refusal ??= refused;
      },
    );
    yield* store.writes.recordChangedInSteps(db.index, RECORDED, args, first, marks);
  }
  yield* entry?.rebuild
    ? addDuringRebuild(session, cuckooRebuilds, entry, { first, marks, addToKey: addToKey() })
    : addToKey();
  if (refusal) noteRefusal(session);
  return refusal;
}

function create(session: Session, { creates, capacity }: InsertPlan): CuckooChain {
  if (!creates) refuse(NOT_FOUND);
  const defaults = defaultOptions(session.settings);
  return createCuckoo(session, { ...defaults, capacity: capacity ?? defaults.capacity });
}

/** RedisBloom tells these options apart by their first letter, and so must we. */
function parseInsert(
  { args, settings }: Session,
  name: string,
  unlessPresent: boolean,
): InsertPlan {
  let creates = true;
  let capacity: number | undefined;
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
  return { first: next(), creates, capacity, unlessPresent, isItemPerCall: false };
}
