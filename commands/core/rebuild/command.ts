// BF.REBUILD and CF.REBUILD. START, SEAL, FAIL and SWAP are the forms in which steps are recorded, and
// CHUNK carries the new filter's contents when its slot moves.

import { writeChunk } from '../../../filters/chunks/chunks.ts';
import { arrayBytes, type Filter, type ItemFilter } from '../../../filters/filter.ts';
import { isDraft } from '../../../filters/fuse/draft.ts';
import { isHead } from '../../../filters/parts/head.ts';
import { isPartKey } from '../../../filters/parts/names.ts';
import type { Steps } from '../../../kernel/index.ts';
import type { Entry } from '../../../storage/keyspace/entry.ts';
import type { Rebuild } from '../../../storage/keyspace/rebuild.ts';
import { decoding, integerIn, NOT_AN_INTEGER, refuse, wrongArity } from '../arguments/errors.ts';
import { Options } from '../arguments/options.ts';
import { type Command, FIRST_KEY, type Outcome } from '../dispatch/command.ts';
import { addsInStep, passesStep, peek } from '../filters/batches.ts';
import type { Session } from '../session/session.ts';
import { buildInBackground, buildNow, draftOf, refuseLateAdd, seal } from './building.ts';
import type { Rebuildable } from './family.ts';
import { fill, recordStep } from './filling.ts';
import { prepareParts, rebuildForm } from './parted.ts';
import {
  FIRST,
  NO_REBUILD,
  newRebuildId,
  ONLY_FOR_NEW_KEY,
  requireEnoughItems,
  restartsIn,
  type Status,
  UNDER_WAY,
  unknownStep,
  WRONG_ID,
} from './rules.ts';

const BUILDING_STEPS = ['COMMIT', 'BUILD', 'SWAP'];
const MAX_NUMBER = 1e15 - 1;

type Step = <Type extends ItemFilter>(session: Session, family: Rebuildable<Type>) => Outcome;

const STEPS = new Map<string, Step>(
  Object.entries({ BEGIN: begin, ADD: add, COMMIT: commit, ABORT: abort, STATUS: status }),
);
const RECORDED_STEPS = new Map<string, Step>(
  Object.entries({
    START: replayStart,
    SEAL: sealStep,
    FAIL: replayFail,
    SWAP: replaySwap,
    CHUNK: replayChunk,
  }),
);

const hasManyItems = passesStep(addsInStep);
/** The steps by which one node drives the parts of a filter. BUILD does all of a COMMIT but the swap. */
const PART_STEPS = new Map<string, Step>(Object.entries({ START: replayStart, BUILD: build }));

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
    isLong: (session) => hasManyItems(session) || needsBuilding(session),
    prepare: (session) => prepareCommit(session, family),
    withParts: rebuildForm(family),
    run(session) {
      const { args, store, isReplay, isInternal } = session;
      const name = args.keyword(2);
      const step =
        STEPS.get(name) ??
        (isReplay || isInternal ? RECORDED_STEPS.get(name) : undefined) ??
        (isPartKey(args.excerpt(1)) ? PART_STEPS.get(name) : undefined) ??
        refuse(unknownStep(args));
      // A replica runs a transaction in one go, which a swap that must finish a build is too long for.
      if (BUILDING_STEPS.includes(name)) return step(session, family);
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
  const restarts = restartsIn(args);
  if (old?.rebuild && old.rebuild.failure === undefined && !restarts) refuse(UNDER_WAY);
  if (store.writes.isFollowedByRedis)
    refuse('ERR a replica is Redis or an older Bloomery, which cannot follow a rebuild');
  const plan = family.plan(session, FIRST, args.count - Number(restarts), old?.filter);
  const { expirySeconds } = plan;
  if (old && expirySeconds !== undefined) refuse(ONLY_FOR_NEW_KEY);
  if (!old) db.ensureRoomFor(args.text(1));

  const [id, startedAtMs] = [newRebuildId(), store.nowMs()];
  const successor = plan.build(store.heap);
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
  refuseLateAdd(session, entry);
  // The key's epoch stays, since an export of it is not disturbed, or is refused anyway.
  session.db.beforeGain(entry);
  yield* fill(session, family, entry, FIRST + 1);
  requireAlive(entry.rebuild);
  session.reply.ok();
}

function needsBuilding(session: Session): boolean {
  return (
    draftOf(peek(session))?.isBuilt === false && BUILDING_STEPS.includes(session.args.keyword(2))
  );
}

/** Seals and builds a fuse, unless the COMMIT is going to be refused anyway. */
function prepareCommit<Type extends ItemFilter>(
  session: Session,
  family: Rebuildable<Type>,
): Promise<void> | undefined {
  const { args, db, host } = session;
  const entry = peek(session);
  if (entry && isHead(entry.filter)) return prepareParts(session, family);
  const draft = draftOf(entry);
  if (!draft || !needsBuilding(session) || args.keyword(2) === 'SWAP') return undefined;
  return (async () => {
    const { key, rebuild } = checkCommit(session, family);
    await host.parts.wholeAt(db, key).callHere(family.command, key, 'SEAL', rebuild.id);
    if (draft === draftOf(db.get(key))) await buildInBackground(session, draft);
  })();
}

function checkCommit<Type extends ItemFilter>(
  session: Session,
  family: Rebuildable<Type>,
): Entry & { rebuild: Rebuild } {
  const { args, store } = session;
  const isForced = new Options(args, FIRST + 1, { FORCE: 'flag' }).has('FORCE');
  const entry = findUnderWay(session, family);
  entry.filter.observe?.(store.steadyMs());
  const [items, oldItems] = [entry.rebuild.successor ?? entry.filter, entry.filter].map(itemsIn);
  if (!isForced) requireEnoughItems(items, oldItems);
  return entry;
}

function* commit<Type extends ItemFilter>(session: Session, family: Rebuildable<Type>): Steps {
  const entry = checkCommit(session, family);
  // Only a build tells how many of a fuse's items are different.
  if (yield* buildNow(session, family.command, entry)) checkCommit(session, family);
  swap(session, family, entry, session.store.steadyMs());
}

function* build<Type extends ItemFilter>(session: Session, family: Rebuildable<Type>): Steps {
  yield* buildNow(session, family.command, checkCommit(session, family));
  session.reply.ok();
}

function sealStep<Type extends ItemFilter>(session: Session, family: Rebuildable<Type>): void {
  const entry = findUnderWay(session, family);
  const draft = draftOf(entry) ?? refuse('ERR malformed SEAL');
  seal(session, family.command, entry, draft);
  // A replica builds while its primary does. If that fails, SWAP tries again.
  if (session.isReplay && session.host.persistence)
    buildInBackground(session, draft).catch(() => {});
  session.reply.ok();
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
  session.db.commitRebuild(entry, draftOf(entry)?.finish());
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
    items: next ? (isDraft(next) ? next.liveItems : next.items) : 0,
    capacity: next ? next.capacity : 0,
    bytes: next ? arrayBytes(next) : 0,
    'old-items': live ? itemsIn(live) : 0,
  } satisfies Status);
}

function replayStart<Type extends ItemFilter>(session: Session, family: Rebuildable<Type>): void {
  const { args, store, reply } = session;
  if (args.count !== FIRST + 3 || !/^\w{1,64}$/.test(args.text(FIRST)))
    refuse('ERR malformed START');
  const [id, startedAtMs, header] = [
    args.text(FIRST),
    numberAfterId(session),
    args.view(FIRST + 2),
  ];
  const old = family.access.findEntry(session);
  if (!old) session.db.ensureRoomFor(args.text(1));
  const filter = decoding('ERR bad header', () => family.traits.fromHeader(header, store.heap));
  start(session, old, filter as Type, id, startedAtMs);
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

function* replaySwap<Type extends ItemFilter>(session: Session, family: Rebuildable<Type>): Steps {
  const [entry, nowMs] = [findUnderWay(session, family), numberAfterId(session)];
  yield* buildNow(session, family.command, entry);
  swap(session, family, entry, nowMs);
}

function* replayChunk<Type extends ItemFilter>(session: Session, family: Rebuildable<Type>): Steps {
  const { args, db, reply } = session;
  if (args.count !== FIRST + 3) refuse('ERR malformed CHUNK');
  const entry = findUnderWay(session, family);
  const [offset, data] = [numberAfterId(session), args.view(FIRST + 2)];
  db.beforeChange(entry);
  if ((yield* writeChunk(entry.rebuild.successor ?? entry.filter, offset, data)) !== 'written')
    refuse('ERR the chunk lies outside the filter');
  recordStep(session, family.command, 'CHUNK', entry.rebuild.id, offset, data);
  reply.ok();
}

/** The time or the offset that follows the ID. */
function numberAfterId({ args }: Session): number {
  if (args.count <= FIRST + 1) refuse(NOT_AN_INTEGER);
  return integerIn(args, FIRST + 1, 0, MAX_NUMBER, NOT_AN_INTEGER);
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
  if (!entry?.rebuild) refuse(NO_REBUILD);
  if (args.count > FIRST && args.text(FIRST) !== entry.rebuild.id) refuse(WRONG_ID);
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
