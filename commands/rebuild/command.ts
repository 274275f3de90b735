// BF.REBUILD and CF.REBUILD, as clients use them.

import { refuse, wrongArity } from '../../engine/arguments/errors.ts';
import type { Session } from '../../engine/session/session.ts';
import { type Command, FIRST_KEY } from '../../engine/table/command.ts';
import { arrayBytes, type Filter, type ItemFilter } from '../../filters/filter.ts';
import { isDraft } from '../../filters/fuse/draft.ts';
import { isHead } from '../../filters/parts/head.ts';
import { isPartKey } from '../../filters/parts/names.ts';
import type { Steps } from '../../kernel/index.ts';
import type { Entry } from '../../storage/keyspace/entry.ts';
import type { Rebuild } from '../../storage/keyspace/rebuild.ts';
import { addsInStep, passesStep, peek } from '../filters/batches.ts';
import { buildEverywhere, buildNow, draftOf, refuseLateAdd } from './building.ts';
import type { Rebuildable } from './family.ts';
import { fill, recordStep } from './filling.ts';
import { findRebuilding, findUnderWay, type Step, start, swap } from './lifecycle.ts';
import { prepareParts, rebuildForm } from './parted.ts';
import { RECORDED_STEPS, replayStart } from './recorded.ts';
import {
  FIRST,
  isForcedIn,
  newRebuildId,
  ONLY_FOR_NEW_KEY,
  requireAlive,
  requireEnoughItems,
  restartsIn,
  type Status,
  UNDER_WAY,
  unknownStep,
} from './rules.ts';

const BUILDING_STEPS = ['COMMIT', 'BUILD', 'SWAP'];

const STEPS = new Map<string, Step>(
  Object.entries({ BEGIN: begin, ADD: add, COMMIT: commit, ABORT: abort, STATUS: status }),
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

function* add<Type extends ItemFilter>(session: Session, family: Rebuildable<Type>): Steps {
  if (session.args.count < FIRST + 2) refuse(wrongArity(session.commandName));
  const entry = findUnderWay(session, family);
  refuseLateAdd(session, entry);
  // The key's epoch stays, since an export of it is not disturbed, or is refused anyway.
  session.db.beforeGain(entry);
  yield* fill(session, family, entry, FIRST + 1);
  requireAlive(entry.rebuild.failure);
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
    if (draft === draftOf(db.get(key))) await buildEverywhere(session, draft);
  })();
}

function checkCommit<Type extends ItemFilter>(
  session: Session,
  family: Rebuildable<Type>,
): Entry & { rebuild: Rebuild } {
  const { args, store } = session;
  const isForced = isForcedIn(args);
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

/** A rolling filter's expired generations do not count. */
function itemsIn(filter: Filter): number {
  return filter.liveItems ?? filter.items;
}
