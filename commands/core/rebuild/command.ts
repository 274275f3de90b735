// BF.REBUILD and CF.REBUILD. START, FAIL and SWAP are the forms in which steps are recorded.

import { randomBytes } from 'node:crypto';
import { arrayBytes, type Filter, type ItemFilter } from '../../../filters/filter.ts';
import type { Steps } from '../../../kernel/index.ts';
import type { Entry } from '../../../storage/keyspace/entry.ts';
import type { Rebuild } from '../../../storage/keyspace/rebuild.ts';
import { decoding, integerIn, NOT_AN_INTEGER, refuse, wrongArity } from '../arguments/errors.ts';
import { Options } from '../arguments/options.ts';
import { type Command, FIRST_KEY, type Outcome } from '../dispatch/command.ts';
import { addsInStep, passesStep } from '../filters/batches.ts';
import type { Session } from '../session/session.ts';
import type { Rebuildable } from './family.ts';
import { fill, recordStep } from './filling.ts';

/** The place of the first argument after the step's name. */
const FIRST = 3;
const MAX_TIME_MS = 1e15 - 1;

type Step = <Type extends ItemFilter>(session: Session, family: Rebuildable<Type>) => Outcome;

const STEPS = new Map<string, Step>(
  Object.entries({ BEGIN: begin, ADD: add, COMMIT: commit, ABORT: abort, STATUS: status }),
);
const RECORDED_STEPS = new Map<string, Step>(
  Object.entries({ START: replayStart, FAIL: replayFail, SWAP: replaySwap }),
);

export function rebuildCommand<Type extends ItemFilter>(
  name: string,
  family: Rebuildable<Type>,
): Command {
  return {
    name,
    syntax: `key (BEGIN ${family.optionSyntax} [RESTART] | ADD id item... | COMMIT id [FORCE] | ABORT [id] | STATUS)`,
    summary:
      'Fills a new filter for a key, which also gets every add to that key, and swaps it in. BEGIN returns the ID.',
    arity: -3,
    flags: ['write', 'denyoom'],
    keys: FIRST_KEY,
    onlyReads: (args) => args.count > 2 && args.keyword(2) === 'STATUS',
    isLong: passesStep(addsInStep),
    run(session) {
      const { args, store, isReplay } = session;
      const step =
        STEPS.get(args.keyword(2)) ??
        (isReplay ? RECORDED_STEPS.get(args.keyword(2)) : undefined) ??
        refuse(
          `ERR unknown step '${args.excerpt(2)}': choose from ${[...STEPS.keys()].join(', ')}`,
        );
      // The clock is stopped, so that the key does not expire halfway.
      return store.atomicallyInSteps(runStep(step, session, family));
    },
  };
}

function* runStep<Type extends ItemFilter>(
  step: Step,
  session: Session,
  family: Rebuildable<Type>,
): Steps {
  yield* step(session, family) ?? [];
}

function begin<Type extends ItemFilter>(session: Session, family: Rebuildable<Type>): void {
  const { args, db, store, reply } = session;
  const old = family.access.findEntry(session);
  const restarts = args.keyword(args.count - 1) === 'RESTART';
  if (old?.rebuild && old.rebuild.failure === undefined && !restarts)
    refuse('ERR a rebuild of this key is under way: COMMIT or ABORT it, or end BEGIN with RESTART');
  if (store.writes.isFollowedByRedis)
    refuse('ERR a replica is Redis or an older Bloomery, which cannot follow a rebuild');
  const { build, expirySeconds } = family.plan(
    session,
    FIRST,
    args.count - Number(restarts),
    old?.filter,
  );
  if (old && expirySeconds !== undefined)
    refuse('ERR EX is only for a new key, since a rebuild keeps the expiry: use EXPIRE');
  if (!old) db.ensureRoomFor(args.text(1));

  const [id, startedAtMs] = [randomBytes(8).toString('hex'), store.nowMs()];
  const successor = build(store.heap);
  const entry = start(session, old, successor, id, startedAtMs);
  recordStep(session, family.command, 'START', id, startedAtMs, successor.header());
  if (expirySeconds !== undefined) {
    db.setExpiry(entry, BigInt(startedAtMs + 1000 * expirySeconds));
    session.record('PEXPIREAT', entry.key, entry.expiresAtMs as bigint);
  }
  reply.value(id);
}

function start(
  { args, db }: Session,
  old: Entry | undefined,
  filter: ItemFilter,
  id: string,
  startedAtMs: number,
): Entry {
  const begun = { id, startedAtMs, failure: undefined };
  if (old && !old.rebuild?.isUnfinished) {
    db.setRebuild(old, { ...begun, isUnfinished: false, successor: filter });
    return old;
  }
  const unfinished = { ...begun, isUnfinished: true, successor: undefined };
  return db.set(args.text(1), filter, old?.expiresAtMs, unfinished);
}

function* add<Type extends ItemFilter>(session: Session, family: Rebuildable<Type>): Steps {
  if (session.args.count < FIRST + 2) refuse(wrongArity(session.commandName));
  const entry = findUnderWay(session, family);
  // The key's epoch stays, since an export of it is not disturbed, or is refused anyway.
  session.db.beforeGain(entry);
  yield* fill(session, family, entry, FIRST + 1);
  requireAlive(entry.rebuild);
  session.reply.ok();
}

function commit<Type extends ItemFilter>(session: Session, family: Rebuildable<Type>): void {
  const { args, store } = session;
  const isForced = new Options(args, FIRST + 1, { FORCE: 'flag' }).has('FORCE');
  const entry = findUnderWay(session, family);
  const nowMs = store.steadyMs();
  entry.filter.observe?.(nowMs);
  const [items, oldItems] = [entry.rebuild.successor ?? entry.filter, entry.filter].map(itemsIn);
  // An export that died halfway looks like a table that has shrunk.
  if (!isForced && items < oldItems / 2)
    refuse(
      `ERR the new filter has ${items} items, under half of the old one's ${oldItems}: if that is right, COMMIT with FORCE`,
    );
  swap(session, family, entry, nowMs);
}

function swap(
  session: Session,
  { command }: { command: string },
  entry: Entry,
  nowMs: number,
): void {
  const { id, successor = entry.filter } = entry.rebuild as Rebuild;
  session.db.beforeChange(entry);
  successor.restartClock?.(nowMs);
  session.db.commitRebuild(entry);
  recordStep(session, command, 'SWAP', id, nowMs);
  session.reply.ok();
}

function abort<Type extends ItemFilter>(session: Session, family: Rebuildable<Type>): void {
  const { args, db, isReplay, reply } = session;
  if (args.count > FIRST + 1) refuse(wrongArity(session.commandName));
  // A replay may start from a snapshot, which leaves out a rebuild that had failed.
  const entry = isReplay ? family.access.findEntry(session) : findRebuilding(session, family);
  if (entry?.rebuild?.isUnfinished) db.remove(entry);
  else if (entry) db.setRebuild(entry, undefined);
  recordStep(session, family.command, 'ABORT');
  reply.ok();
}

function status<Type extends ItemFilter>(session: Session, family: Rebuildable<Type>): void {
  if (session.args.count > FIRST) refuse(wrongArity(session.commandName));
  const entry = family.access.findEntry(session);
  const rebuild = entry?.rebuild;
  const [live, next] = rebuild?.isUnfinished
    ? [undefined, entry?.filter]
    : [entry?.filter, rebuild?.successor];
  session.reply.value({
    state: !rebuild ? 'none' : rebuild.failure === undefined ? 'building' : 'failed',
    id: rebuild?.id ?? null,
    reason: rebuild?.failure ?? null,
    unfinished: Number(rebuild?.isUnfinished ?? false),
    'started-at-ms': rebuild?.startedAtMs ?? null,
    items: next ? next.items : 0,
    capacity: next ? next.capacity : 0,
    bytes: next ? arrayBytes(next) : 0,
    'old-items': live ? itemsIn(live) : 0,
  });
}

function replayStart<Type extends ItemFilter>(session: Session, family: Rebuildable<Type>): void {
  const { args, store, reply } = session;
  if (args.count !== FIRST + 3 || !/^\w{1,64}$/.test(args.text(FIRST)))
    refuse('ERR malformed START');
  const [id, startedAtMs, header] = [args.text(FIRST), timeIn(session), args.view(FIRST + 2)];
  const old = family.access.findEntry(session);
  const filter = decoding('ERR bad header', () => family.fromHeader(header, store.heap));
  start(session, old, filter, id, startedAtMs);
  recordStep(session, family.command, 'START', id, startedAtMs, header);
  reply.ok();
}

function replayFail<Type extends ItemFilter>(session: Session, family: Rebuildable<Type>): void {
  const { args, db, reply } = session;
  const entry = family.access.findEntry(session);
  if (args.count !== FIRST + 1 || !entry || !/^[ -~]{1,200}$/.test(args.text(FIRST)))
    refuse('ERR malformed FAIL');
  db.failRebuild(entry, args.text(FIRST));
  recordStep(session, family.command, 'FAIL', args.text(FIRST));
  reply.ok();
}

function replaySwap<Type extends ItemFilter>(session: Session, family: Rebuildable<Type>): void {
  swap(session, family, findUnderWay(session, family), timeIn(session));
}

function timeIn({ args }: Session): number {
  if (args.count <= FIRST + 1) refuse(NOT_AN_INTEGER);
  return integerIn(args, FIRST + 1, 0, MAX_TIME_MS, NOT_AN_INTEGER);
}

/** A rolling filter's expired generations do not count. */
function itemsIn(filter: Filter): number {
  return filter.liveItems ?? filter.items;
}

/** The key's entry, if it has a rebuild, and that has the ID which the command may give. */
function findRebuilding<Type extends ItemFilter>(
  session: Session,
  family: Rebuildable<Type>,
): Entry & { rebuild: Rebuild } {
  const { args } = session;
  const entry = family.access.findEntry(session);
  if (!entry?.rebuild) refuse('ERR this key has no rebuild');
  if (args.count > FIRST && args.text(FIRST) !== entry.rebuild.id)
    refuse("ERR that is not the ID of this key's rebuild");
  return entry as Entry & { rebuild: Rebuild };
}

function findUnderWay<Type extends ItemFilter>(
  session: Session,
  family: Rebuildable<Type>,
): Entry & { rebuild: Rebuild } {
  if (session.args.count === FIRST) refuse(wrongArity(session.commandName));
  const entry = findRebuilding(session, family);
  requireAlive(entry.rebuild);
  return entry;
}

function requireAlive({ failure }: Rebuild): void {
  if (failure !== undefined) refuse(`ERR the rebuild has failed, since ${failure}: begin another`);
}
