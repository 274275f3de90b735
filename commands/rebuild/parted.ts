// REBUILD for a filter with parts. Each part has a rebuild of its own, all with one ID, and so passes
// on its own adds, whichever way they came.

import { refuse, wrongArity } from '../../engine/arguments/errors.ts';
import type { Whole } from '../../engine/parts/parted-filter.ts';
import { drop, finishing, NO_SUCH_REBUILD, swapParts } from '../../engine/parts/repair.ts';
import type { Session } from '../../engine/session/session.ts';
import type { PartedForm } from '../../engine/table/form.ts';
import type { ItemFilter } from '../../filters/filter.ts';
import { isFuse } from '../../filters/fuse/layers.ts';
import {
  fromTemplate,
  type PartedRebuild,
  type PartedSize,
  templateOf,
} from '../../filters/parts/head.ts';
import { type Predecessor, successorOf } from '../../filters/successor.ts';
import { WITHOUT_BYTES } from '../../kernel/index.ts';
import { fieldsOf } from '../../protocol/fields.ts';
import { scatter } from '../parts/items.ts';
import { createHead, hasPartsOption, undoingOnFailure } from '../parts/lifecycle.ts';
import type { Rebuildable } from './family.ts';
import {
  FIRST,
  isForcedIn,
  NO_REBUILD,
  newRebuildId,
  ONLY_FOR_NEW_KEY,
  requireAlive,
  requireEnoughItems,
  restartsIn,
  type Status,
  UNDER_WAY,
  unknownStep,
  WRONG_ID,
} from './rules.ts';

type Family = Rebuildable<ItemFilter>;
type Step = (session: Session, whole: Whole, family: Family) => Promise<void>;

const STEPS = new Map<string, Step>(
  Object.entries({ BEGIN: begin, ADD: add, COMMIT: commit, ABORT: abort, STATUS: status }),
);

export function rebuildForm<Type extends ItemFilter>(family: Rebuildable<Type>): PartedForm {
  return {
    takes: ({ args }) =>
      args.length(2) === 'BEGIN'.length &&
      args.keyword(2) === 'BEGIN' &&
      hasPartsOption(args, FIRST),
    changesHead: (args) => !['ADD', 'STATUS'].includes(args.keyword(2)),
    async run(session, whole) {
      const step = STEPS.get(session.args.keyword(2)) ?? refuse(unknownStep(session.args));
      await step(session, whole, family as unknown as Family);
    },
  };
}

async function begin(session: Session, whole: Whole, family: Family): Promise<void> {
  const { args, store, reply } = session;
  const [id, end] = [newRebuildId(), args.count - Number(restartsIn(args))];
  const startParts = async ({ template }: PartedSize): Promise<void> => {
    // The empty part of a fuse is not what a rebuild fills, but its successor is.
    const empty = fromTemplate(family.traits, template);
    const successor = successorOf(empty, { family: empty.family }, WITHOUT_BYTES);
    const start = ['START', id, store.nowMs(), successor.header()];
    await whole.callEach((part) => [family.command, part, ...start]);
  };
  const { head } = whole;
  if (head) {
    const { state, oldItems } = await statusOf(whole, family);
    if (state === 'building' && !restartsIn(args)) refuse(UNDER_WAY);
    const size = planSuccessor(session, whole, family, end, oldItems);
    const isUnfinished = head.state.rebuild?.isUnfinished ?? false;
    await whole.change({ rebuild: { ...size, id, isUnfinished, isCommitted: false } });
    await startParts(size).catch(async (error: unknown) => {
      // The parts that did start would keep the memory of their new filters.
      if (!isUnfinished) await abortParts(whole, family, id).catch(() => {});
      throw error;
    });
  } else {
    if (whole.db.get(whole.key))
      refuse('ERR a rebuild cannot give PARTS to a filter: use "bloomery load --replace --parts"');
    const plan = family.planParts(session, FIRST, end);
    const { capacity, template } = plan;
    const rebuild = { capacity, template, id, isUnfinished: true, isCommitted: false };
    await createHead(session, whole, family.traits, plan, { rebuild });
    await undoingOnFailure(whole, () => startParts(plan));
  }
  reply.value(id);
}

function planSuccessor(
  session: Session,
  whole: Whole,
  family: Family,
  end: number,
  oldItems: readonly number[],
): PartedSize {
  const head = whole.requireHead();
  const { parts, template: old } = head;
  const plan = family.plan(session, FIRST, end, old, { parts, items: Math.max(...oldItems) });
  if (plan.expirySeconds !== undefined) refuse(ONLY_FOR_NEW_KEY);
  if ((plan.parts ?? parts) !== parts)
    refuse(
      'ERR a rebuild cannot change the number of parts: use "bloomery load --replace --parts"',
    );
  const part = plan.build(WITHOUT_BYTES) as Predecessor;
  const capacity =
    plan.capacity ?? Math.max(1, head.capacity + parts * (part.capacity - old.capacity));
  return { capacity, template: templateOf(part) };
}

async function add(session: Session, whole: Whole, { command }: Family): Promise<void> {
  const { args, reply } = session;
  if (args.count < FIRST + 2) refuse(wrongArity(session.commandName));
  const options = ['ADD', rebuildOf(session, whole).id];
  await scatter(whole, { name: command, options, lane: 'writes' }, args, FIRST + 1, () => true);
  reply.ok();
}

function buildsFuse(whole: Whole, { template }: PartedRebuild): boolean {
  return isFuse(fromTemplate(whole.requireHead().traits, template));
}

/** Builds every part of a fuse before any is swapped, so that running out of memory changes nothing. */
export function prepareParts<Type extends ItemFilter>(
  session: Session,
  family: Rebuildable<Type>,
): Promise<void> | undefined {
  const { args, db, host } = session;
  const whole = host.parts.wholeAt(db, args.text(1));
  const { traits, state, hasWorkLeft } = whole.requireHead();
  if (args.keyword(2) !== 'COMMIT' || !state.rebuild || hasWorkLeft || traits !== family.traits)
    return undefined;
  if (!buildsFuse(whole, state.rebuild)) return undefined;
  return checkCommit(session, whole, family as unknown as Family).then(async ({ id }) => {
    await whole.callEach((part) => [family.command, part, 'BUILD', id, 'FORCE'], {
      lane: 'builds',
    });
  });
}

async function commit(session: Session, whole: Whole, family: Family): Promise<void> {
  const rebuild = await checkCommit(session, whole, family);
  await whole.requireReady();
  await whole.change({ rebuild: { ...rebuild, isCommitted: true } });
  await finishing(whole, swapParts(whole, rebuild));
  session.reply.ok();
}

async function checkCommit(session: Session, whole: Whole, family: Family): Promise<PartedRebuild> {
  const { args } = session;
  if (args.count === FIRST) refuse(wrongArity(session.commandName));
  const isForced = isForcedIn(args);
  const rebuild = rebuildOf(session, whole);
  const { reason, items, 'old-items': oldItems } = await statusOf(whole, family);
  requireAlive(reason ?? undefined);
  if (!isForced) requireEnoughItems(items, oldItems);
  return rebuild;
}

async function abort(session: Session, whole: Whole, family: Family): Promise<void> {
  if (session.args.count > FIRST + 1) refuse(wrongArity(session.commandName));
  const { id, isUnfinished } = rebuildOf(session, whole);
  await whole.requireReady();
  await (isUnfinished ? finishing(whole, drop(whole)) : abortParts(whole, family, id));
  session.reply.ok();
}

async function abortParts(whole: Whole, { command }: Family, id: string): Promise<void> {
  await whole.callEach((part) => [command, part, 'ABORT', id], { harmless: NO_SUCH_REBUILD });
  await whole.change({ rebuild: undefined });
}

async function status(session: Session, whole: Whole, family: Family): Promise<void> {
  if (session.args.count > FIRST) refuse(wrongArity(session.commandName));
  const { oldItems: _, ...fields } = await statusOf(whole, family);
  session.reply.value(fields);
}

/** The rebuild has failed if any part's has, or if a part has none. `oldItems` is by part. */
async function statusOf(
  whole: Whole,
  { command }: Family,
): Promise<Status & { oldItems: number[] }> {
  const { rebuild } = whole.requireHead().state;
  const parts = (await whole.callEach((part) => [command, part, 'STATUS'])).map(fieldsOf);
  const own = parts.filter(({ id }) => String(id) === rebuild?.id);
  const sum = (name: string, of = own): number =>
    of.reduce((total, fields) => total + Number(fields[name]), 0);
  const failed = parts.findIndex((fields) => !own.includes(fields) || fields.reason !== null);
  const reason =
    rebuild && failed >= 0
      ? `in part ${failed}, ${parts[failed].reason ?? 'the new filter is gone'}`
      : null;
  return {
    state: !rebuild ? 'none' : reason === null ? 'building' : 'failed',
    id: rebuild?.id ?? null,
    reason,
    unfinished: Number(rebuild?.isUnfinished ?? false),
    'started-at-ms': own.length > 0 ? Number(own[0]['started-at-ms']) : null,
    items: sum('items'),
    capacity: rebuild && buildsFuse(whole, rebuild) ? sum('capacity') : (rebuild?.capacity ?? 0),
    bytes: sum('bytes'),
    'old-items': sum('old-items', parts),
    oldItems: parts.map((fields) => Number(fields['old-items'])),
  };
}

/** The key's rebuild, if that has the ID which the command may give. */
function rebuildOf({ args }: Session, whole: Whole): PartedRebuild {
  const rebuild = whole.requireHead().state.rebuild ?? refuse(NO_REBUILD);
  return args.count === FIRST || args.text(FIRST) === rebuild.id ? rebuild : refuse(WRONG_ID);
}
