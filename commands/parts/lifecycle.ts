// Creating, clearing, renaming and deleting a filter with parts.

import { newGeneration, placeParts } from '../../client/placement.ts';
import { ITEM_EXISTS, refuse, WRONG_TYPE } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import type { PartedForm } from '../../engine/parts/form.ts';
import type { PartedFilter } from '../../engine/parts/parted-filter.ts';
import type { PeerReply } from '../../engine/parts/peers.ts';
import { carryOut, drop, finishing } from '../../engine/parts/repair.ts';
import { ALWAYS } from '../../engine/table/command.ts';
import type { FamilyTraits } from '../../filters/families/traits.ts';
import {
  Head,
  type HeadState,
  MAX_PARTED_KEY_BYTES,
  type PartedSize,
} from '../../filters/parts/head.ts';
import { isPartKey } from '../../filters/parts/names.ts';
import type { Request } from '../../protocol/request.ts';

/** What a CREATE with PARTS asks for. */
export interface PartsPlan extends PartedSize {
  readonly parts: number;
  readonly expirySeconds?: number;
}

/** Reads the options of a family's CREATE, from argument `first` up to `end`. */
export type PartsPlanner = (call: Call, first: number, end: number) => PartsPlan;

export function hasPartsOption(args: Request, first: number): boolean {
  return args.indexOf('PARTS', first) >= 0;
}

export function createForm(traits: FamilyTraits, plan: PartsPlanner): PartedForm {
  return {
    takes: ({ args }) => hasPartsOption(args, 2),
    changesHead: ALWAYS,
    async run(call, parted) {
      if (parted.head) refuse(ITEM_EXISTS);
      await createHead(call, parted, traits, plan(call, 2, call.args.count), {
        isBlank: true,
      });
      await undoingOnFailure(parted, () => carryOut(parted));
      call.reply.ok();
    },
  };
}

/** RESERVE on a key that has parts. */
export const reserveForm: PartedForm = { run: async () => refuse(ITEM_EXISTS) };

/** Gives an unused key a head, whose parts do not exist yet. */
export async function createHead(
  call: Call,
  parted: PartedFilter,
  traits: FamilyTraits,
  { parts, capacity, template, expirySeconds }: PartsPlan,
  more: Partial<HeadState> = {},
): Promise<void> {
  const { key, db, peers } = parted;
  requireShortKey(key);
  const taken = db.get(key);
  if (taken) refuse(taken.filter?.family === traits.name ? ITEM_EXISTS : WRONG_TYPE);
  const set = placeParts(parts, peers.cluster?.topology);
  await parted.requireReady(0, parted.partsIn(set));
  const family = traits.name as HeadState['family'];
  const head = new Head({ family, ...set, capacity, template, ...more });
  const expiry = expirySeconds === undefined ? [] : [call.nowMs + 1000 * expirySeconds];
  await parted.callHere(['FILTERPARTS', key, 'NEW', head.header(), ...expiry]);
}

/** Deletes a new filter if `work` cannot create all of its parts. */
export async function undoingOnFailure(
  parted: PartedFilter,
  work: () => Promise<void>,
): Promise<void> {
  try {
    await work();
  } catch (error) {
    await drop(parted).catch(() => {});
    throw error;
  }
}

/** The empty parts are a new generation, so that repeating a step never erases a later add. */
export const clearForm: PartedForm = {
  changesHead: ALWAYS,
  async run({ reply }, parted) {
    const { generation, tags, rebuild } = parted.requireHead().state;
    if (rebuild?.isUnfinished)
      refuse('BUILDING the filter has no contents to clear: ABORT its REBUILD');
    // The new parts take the memory of the old ones, so it is enough to be within the limit.
    await parted.requireReady(1);
    await parted.change({
      generation: newGeneration(),
      isBlank: true,
      retired: { generation, tags },
    });
    await finishing(parted, carryOut(parted));
    reply.ok();
  },
};

/** The heads change places at once, in the ordinary command, and the parts follow. */
export const renameForm: PartedForm = {
  changesHead: ALWAYS,
  async run(call, source) {
    const { args } = call;
    const target = source.at(args.text(2));
    if (source.head) requireShortKey(target.key);
    if (source.head)
      await source.requireReady(source.parts.length * (target.key.length - source.key.length));
    if (target.head) await target.requireReady();
    const result = await source.callHere(args.texts(0));
    if (target.head) await finishing(target, carryOut(target));
    writeSimple(call, result);
  },
};

export const deleteForm: PartedForm = {
  changesHead: ALWAYS,
  skipsRepair: true,
  async run({ args, db, reply }, first) {
    const keys = [...new Set(args.texts(1))];
    const entries = keys.flatMap((key) => db.get(key) ?? []);
    const heads = entries.filter((entry) => entry.head !== undefined);
    const filters = heads.map(({ key }) => first.at(key));
    for (const parted of filters) await parted.requireReady();
    let deleted = heads.filter((entry) => !db.isHeadGone(entry)).length;
    const plainKeys = keys.filter((key) => !db.get(key)?.head);
    for (const parted of filters) await finishing(parted, drop(parted));
    if (plainKeys.length > 0) deleted += Number(await first.callHere(['DEL', ...plainKeys]));
    reply.integer(deleted);
  },
};

/** A single server flushes heads and parts together. In a cluster, the parts on other shards go first. */
export const flushForm: PartedForm = {
  takes: ({ args, db }, { cluster }) =>
    cluster !== undefined &&
    db.heads.size > 0 &&
    (args.count === 1 || (args.count === 2 && /^A?SYNC$/.test(args.keyword(1)))),
  async run({ args, db, reply }, any) {
    if (any.peers.cluster?.isImporting) refuse(FLUSH_WHILE_IMPORTING);
    const filters = [...db.heads].map(({ key }) => any.at(key));
    for (const parted of filters) if (parted.head) await parted.requireReady();
    for (const parted of filters) if (parted.head) await finishing(parted, drop(parted));
    await any.callHere(args.texts(0));
    reply.ok();
  },
};

export const FLUSH_WHILE_IMPORTING =
  'TRYAGAIN slots are moving to this node, and a flush would erase their keys';

function requireShortKey(key: string): void {
  if (key.length > MAX_PARTED_KEY_BYTES)
    refuse(`ERR the key of a filter with PARTS is limited to ${MAX_PARTED_KEY_BYTES} bytes`);
  if (isPartKey(key)) refuse('ERR a part cannot have PARTS');
}

/** Passes on an integer, or an OK. */
function writeSimple({ reply }: Call, result: PeerReply): void {
  if (typeof result === 'number') reply.integer(result);
  else reply.ok();
}
