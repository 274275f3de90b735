// BF.REBUILD and CF.REBUILD, as clients use them.

import { refuse, wrongArity } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import { expectedFilter, type Forecast } from '../../engine/call/forecast.ts';
import { PartedFilter } from '../../engine/parts/parted-filter.ts';
import type { Peers } from '../../engine/parts/peers.ts';
import type { Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import { arrayBytes, type Filter, type ItemFilter } from '../../filters/filter.ts';
import { isDraft } from '../../filters/fuse/draft.ts';
import { isPartKey } from '../../filters/parts/names.ts';
import type { Steps } from '../../kernel/index.ts';
import { MISTYPED, WITHOUT_BYTES } from '../../kernel/index.ts';
import { addsInStep, isLongFor, peek } from '../filters/batches.ts';
import type { ItemFamily } from '../filters/family.ts';
import { fill, recordStep } from '../filters/filling.ts';
import { mistypedError } from '../filters/replies.ts';
import { buildEverywhere, buildNow, draftOf, refuseLateAdd } from './building.ts';
import {
  findRebuilding,
  findUnderWay,
  type Step,
  start,
  swap,
  type UnderWay,
} from './lifecycle.ts';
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

const hasManyItems = isLongFor(addsInStep);
/** The steps by which one node drives the parts of a filter. BUILD does all of a COMMIT but the swap. */
const PART_STEPS = new Map<string, Step>(Object.entries({ START: replayStart, BUILD: build }));

export function rebuildCommand<Type extends ItemFilter>(
  name: string,
  family: ItemFamily<Type>,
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
    isLong: (call) => hasManyItems(call) || needsBuilding(call),
    prepare: (call, peers) => prepareCommit(call, peers, family),
    forecast: (call, forecast) => forecastStep(call, forecast, family),
    withParts: rebuildForm(family),
    run(call) {
      const { args, store, origin } = call;
      const name = args.keyword(2);
      const step =
        STEPS.get(name) ??
        (origin.isInternal ? RECORDED_STEPS.get(name) : undefined) ??
        (isPartKey(args.excerpt(1)) ? PART_STEPS.get(name) : undefined) ??
        refuse(unknownStep(args));
      // A replica runs a transaction in one go, which a swap that must finish a build is too long for.
      if (BUILDING_STEPS.includes(name)) return step(call, family);
      return store.writes.atomicallyInSteps(runStep(step, call, family));
    },
  };
}

function* runStep<Type extends ItemFilter>(
  step: Step,
  call: Call,
  family: ItemFamily<Type>,
): Steps {
  yield* step(call, family) ?? [];
}

function begin<Type extends ItemFilter>(call: Call, family: ItemFamily<Type>): void {
  const { args, db, store, reply } = call;
  const old = family.access.findEntry(call);
  const restarts = restartsIn(args);
  if (old?.rebuild?.state === 'building' && !restarts) refuse(UNDER_WAY);
  if (store.writes.isFollowedByRedis)
    refuse('ERR a replica is Redis or an older Bloomery, which cannot follow a rebuild');
  const plan = family.plan(call, FIRST, args.count - Number(restarts), old?.filter);
  const { expirySeconds } = plan;
  if (old && expirySeconds !== undefined) refuse(ONLY_FOR_NEW_KEY);
  if (!old) db.ensureRoomFor(args.text(1));

  const [id, startedAtMs] = [newRebuildId(), call.nowMs];
  const successor = plan.build(store.heap);
  const entry = start(call, old, successor, id, startedAtMs);
  recordStep(call, family.command, 'START', id, startedAtMs, successor.header());
  if (expirySeconds !== undefined) {
    db.setExpiry(entry, BigInt(startedAtMs + 1000 * expirySeconds));
    call.record('PEXPIREAT', entry.key, entry.expiresAtMs as bigint);
  }
  reply.value(id);
}

function forecastStep<Type extends ItemFilter>(
  call: Call,
  forecast: Forecast,
  family: ItemFamily<Type>,
): void {
  const { args } = call;
  const [key, step] = [args.text(1), args.keyword(2)];
  const old = forecast.get(key);
  const rebuild = old?.rebuild;
  const kept = old && { ...old, rebuild: undefined };
  if (step === 'ABORT') forecast.set(key, rebuild === 'first' ? undefined : kept);
  if (step === 'COMMIT' && rebuild) forecast.set(key, rebuild === 'first' ? kept : rebuild);
  if (step !== 'BEGIN' || (rebuild && !restartsIn(args))) return;
  const model = old?.model && family.access.holds(old.model) ? old.model : undefined;
  const plan = family.plan(call, FIRST, args.count - Number(restartsIn(args)), model);
  const target = expectedFilter(key, plan.build(WITHOUT_BYTES));
  if (!old || rebuild === 'first') forecast.create(key, { ...target, rebuild: 'first' });
  else forecast.create(key, { ...old, rebuild: target }, forecast.selected, target.sizeBytes);
}

function* add<Type extends ItemFilter>(call: Call, family: ItemFamily<Type>): Steps {
  if (call.args.count < FIRST + 2) refuse(wrongArity(call.name));
  const entry = findUnderWay(call, family);
  refuseLateAdd(call, entry);
  // The key's epoch stays, since an export of it is not disturbed, or is refused anyway.
  call.db.beforeGain(entry);
  const marks = yield* fill(call, family, entry, FIRST + 1);
  requireAlive(entry.rebuild.failure);
  const mistyped = mistypedError(entry.rebuild.target as Type);
  if (mistyped && marks.includes(MISTYPED)) refuse(mistyped);
  call.reply.ok();
}

function needsBuilding(call: Call): boolean {
  return draftOf(peek(call))?.isBuilt === false && BUILDING_STEPS.includes(call.args.keyword(2));
}

/** Seals and builds a fuse, unless the COMMIT is going to be refused anyway. */
function prepareCommit<Type extends ItemFilter>(
  call: Call,
  peers: Peers,
  family: ItemFamily<Type>,
): Promise<void> | undefined {
  const { args, db } = call;
  const entry = peek(call);
  if (entry?.head) return prepareParts(call, new PartedFilter(peers, db, entry.key), family);
  const draft = draftOf(entry);
  if (!draft || !needsBuilding(call) || args.keyword(2) === 'SWAP') return undefined;
  return (async () => {
    const { key, rebuild } = checkCommit(call, family);
    await new PartedFilter(peers, db, key).callHere([family.command, key, 'SEAL', rebuild.id]);
    if (draft === draftOf(db.get(key))) await buildEverywhere(call, peers, draft);
  })();
}

function checkCommit<Type extends ItemFilter>(call: Call, family: ItemFamily<Type>): UnderWay {
  const { args, store } = call;
  const isForced = isForcedIn(args);
  const entry = findUnderWay(call, family);
  entry.filter.observe?.(store.steadyMs());
  const [items, oldItems] = [entry.rebuild.target, entry.filter].map(itemsIn);
  if (!isForced) requireEnoughItems(items, oldItems);
  return entry;
}

function* commit<Type extends ItemFilter>(call: Call, family: ItemFamily<Type>): Steps {
  const entry = checkCommit(call, family);
  // Only a build tells how many of a fuse's items are different.
  if (yield* buildNow(call, family.command, entry)) checkCommit(call, family);
  swap(call, family, entry, call.store.steadyMs());
}

function* build<Type extends ItemFilter>(call: Call, family: ItemFamily<Type>): Steps {
  yield* buildNow(call, family.command, checkCommit(call, family));
  call.reply.ok();
}

function abort<Type extends ItemFilter>(call: Call, family: ItemFamily<Type>): void {
  const { args, db, origin, reply } = call;
  if (args.count > FIRST + 1) refuse(wrongArity(call.name));
  // A replay may start from a snapshot, which leaves out a rebuild that had failed.
  const entry = origin.isAccepted ? family.access.findEntry(call) : findRebuilding(call, family);
  if (entry?.rebuild?.isFirst) db.remove(entry);
  else if (entry) db.setRebuild(entry, undefined);
  recordStep(call, family.command, 'ABORT');
  reply.ok();
}

function status<Type extends ItemFilter>(call: Call, family: ItemFamily<Type>): void {
  if (call.args.count > FIRST) refuse(wrongArity(call.name));
  const entry = family.access.findEntry(call);
  const rebuild = entry?.rebuild;
  const [live, next] = rebuild?.isFirst
    ? [undefined, entry?.filter]
    : [entry?.filter, rebuild?.target];
  call.reply.value({
    state: rebuild?.state ?? 'none',
    id: rebuild?.id ?? null,
    reason: rebuild?.failure ?? null,
    unfinished: Number(rebuild?.isFirst ?? false),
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
