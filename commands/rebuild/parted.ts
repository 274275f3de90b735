// REBUILD for a filter with parts. Each part has a rebuild of its own, all with one ID, and so passes
// on its own adds, whichever way they came.

import { refuse, wrongArity } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import type { PartedForm } from '../../engine/parts/form.ts';
import type { PartedFilter } from '../../engine/parts/parted-filter.ts';
import { abortParts, drop, finishing, swapParts } from '../../engine/parts/repair.ts';
import { type Predecessor, successorOf } from '../../filters/families/successor.ts';
import type { ItemFilter } from '../../filters/filter.ts';
import { isFuse } from '../../filters/fuse/layers.ts';
import {
  fromTemplate,
  type PartedRebuild,
  type PartedSize,
  templateOf,
} from '../../filters/parts/head.ts';
import { WITHOUT_BYTES } from '../../kernel/index.ts';
import { fieldsOf } from '../../protocol/fields.ts';
import type { ItemFamily } from '../filters/family.ts';
import { scatter } from '../parts/items.ts';
import { createHead, hasPartsOption, undoingOnFailure } from '../parts/lifecycle.ts';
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

type Family = ItemFamily<ItemFilter>;
type Step = (call: Call, parted: PartedFilter, family: Family) => Promise<void>;

const STEPS = new Map<string, Step>(
  Object.entries({ BEGIN: begin, ADD: add, COMMIT: commit, ABORT: abort, STATUS: status }),
);

export function rebuildForm<Type extends ItemFilter>(family: ItemFamily<Type>): PartedForm {
  return {
    takes: ({ args }) =>
      args.length(2) === 'BEGIN'.length &&
      args.keyword(2) === 'BEGIN' &&
      hasPartsOption(args, FIRST),
    changesHead: (args) => !['ADD', 'STATUS'].includes(args.keyword(2)),
    async run(call, parted) {
      const step = STEPS.get(call.args.keyword(2)) ?? refuse(unknownStep(call.args));
      await step(call, parted, family as unknown as Family);
    },
  };
}

async function begin(call: Call, parted: PartedFilter, family: Family): Promise<void> {
  const { args, reply } = call;
  const [id, end] = [newRebuildId(), args.count - Number(restartsIn(args))];
  const startParts = async ({ template }: PartedSize): Promise<void> => {
    // The empty part of a fuse is not what a rebuild fills, but its successor is.
    const empty = fromTemplate(family.traits, template);
    const successor = successorOf(empty, { family: empty.family }, WITHOUT_BYTES);
    const start = ['START', id, call.nowMs, successor.header()];
    await parted.changeEach((part) => [family.command, part, ...start]);
  };
  const { head } = parted;
  if (head) {
    const { state, oldItems } = await statusOf(parted, family);
    if (state === 'building' && !restartsIn(args)) refuse(UNDER_WAY);
    const size = planSuccessor(call, parted, family, end, oldItems);
    const isUnfinished = head.state.rebuild?.isUnfinished ?? false;
    await parted.change({ rebuild: { ...size, id, isUnfinished, isCommitted: false } });
    await startParts(size).catch(async (error: unknown) => {
      // The parts that did start would keep the memory of their new filters.
      if (!isUnfinished) await abortParts(parted, id).catch(() => {});
      throw error;
    });
  } else {
    if (parted.db.get(parted.key))
      refuse('ERR a rebuild cannot give PARTS to a filter: use "bloomery load --replace --parts"');
    const plan = family.planParts(call, FIRST, end);
    const { capacity, template } = plan;
    const rebuild = { capacity, template, id, isUnfinished: true, isCommitted: false };
    await createHead(call, parted, family.traits, plan, { rebuild });
    await undoingOnFailure(parted, () => startParts(plan));
  }
  reply.value(id);
}

function planSuccessor(
  call: Call,
  parted: PartedFilter,
  family: Family,
  end: number,
  oldItems: readonly number[],
): PartedSize {
  const head = parted.requireHead();
  const { parts, template: old } = head;
  const plan = family.plan(call, FIRST, end, old, { parts, items: Math.max(...oldItems) });
  if (plan.expirySeconds !== undefined) refuse(ONLY_FOR_NEW_KEY);
  if ((plan.parts ?? parts) !== parts)
    refuse(
      'ERR a rebuild cannot change the number of parts: use "bloomery load --replace --parts"',
    );
  const part = plan.build(WITHOUT_BYTES) as Predecessor;
  if (part.itemType !== head.itemType)
    refuse(
      'ERR a rebuild cannot change AS for a filter with parts: use "bloomery load --replace --as"',
    );
  const capacity =
    plan.capacity ?? Math.max(1, head.capacity + parts * (part.capacity - old.capacity));
  return { capacity, template: templateOf(part) };
}

async function add(call: Call, parted: PartedFilter, { command }: Family): Promise<void> {
  const { args, reply } = call;
  if (args.count < FIRST + 2) refuse(wrongArity(call.name));
  const options = ['ADD', rebuildOf(call, parted).id];
  await scatter(parted, { name: command, options, lane: 'writes' }, args, FIRST + 1, () => true);
  reply.ok();
}

function buildsFuse(parted: PartedFilter, { template }: PartedRebuild): boolean {
  return isFuse(fromTemplate(parted.requireHead().traits, template));
}

/** Builds every part of a fuse before any is swapped, so that running out of memory changes nothing. */
export function prepareParts<Type extends ItemFilter>(
  call: Call,
  parted: PartedFilter,
  family: ItemFamily<Type>,
): Promise<void> | undefined {
  const { args } = call;
  const { traits, state, hasWorkLeft } = parted.requireHead();
  if (args.keyword(2) !== 'COMMIT' || !state.rebuild || hasWorkLeft || traits !== family.traits)
    return undefined;
  if (!buildsFuse(parted, state.rebuild)) return undefined;
  return checkCommit(call, parted, family as unknown as Family).then(async ({ id }) => {
    await parted.callEach((part) => [family.command, part, 'BUILD', id, 'FORCE'], {
      lane: 'builds',
    });
  });
}

async function commit(call: Call, parted: PartedFilter, family: Family): Promise<void> {
  const rebuild = await checkCommit(call, parted, family);
  await parted.requireReady();
  await parted.change({ rebuild: { ...rebuild, isCommitted: true } });
  await finishing(parted, swapParts(parted, rebuild));
  call.reply.ok();
}

async function checkCommit(
  call: Call,
  parted: PartedFilter,
  family: Family,
): Promise<PartedRebuild> {
  const { args } = call;
  if (args.count === FIRST) refuse(wrongArity(call.name));
  const isForced = isForcedIn(args);
  const rebuild = rebuildOf(call, parted);
  const { reason, items, 'old-items': oldItems } = await statusOf(parted, family);
  requireAlive(reason ?? undefined);
  if (!isForced) requireEnoughItems(items, oldItems);
  return rebuild;
}

async function abort(call: Call, parted: PartedFilter): Promise<void> {
  if (call.args.count > FIRST + 1) refuse(wrongArity(call.name));
  const { id, isUnfinished } = rebuildOf(call, parted);
  await parted.requireReady();
  await (isUnfinished ? finishing(parted, drop(parted)) : abortParts(parted, id));
  call.reply.ok();
}

async function status(call: Call, parted: PartedFilter, family: Family): Promise<void> {
  if (call.args.count > FIRST) refuse(wrongArity(call.name));
  const { oldItems: _, ...fields } = await statusOf(parted, family);
  call.reply.value(fields);
}

/** The rebuild has failed if any part's has, or if a part has none. `oldItems` is by part. */
async function statusOf(
  parted: PartedFilter,
  { command }: Family,
): Promise<Status & { oldItems: number[] }> {
  const { rebuild } = parted.requireHead().state;
  const parts = (await parted.callEach((part) => [command, part, 'STATUS'])).map(fieldsOf);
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
    capacity: rebuild && buildsFuse(parted, rebuild) ? sum('capacity') : (rebuild?.capacity ?? 0),
    bytes: sum('bytes'),
    'old-items': sum('old-items', parts),
    oldItems: parts.map((fields) => Number(fields['old-items'])),
  };
}

/** The key's rebuild, if that has the ID which the command may give. */
function rebuildOf({ args }: Call, parted: PartedFilter): PartedRebuild {
  const rebuild = parted.requireHead().state.rebuild ?? refuse(NO_REBUILD);
  return args.count === FIRST || args.text(FIRST) === rebuild.id ? rebuild : refuse(WRONG_ID);
}
