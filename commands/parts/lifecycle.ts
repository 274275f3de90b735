// Creating, clearing, renaming and deleting a filter with parts.

import { newGeneration, placeParts } from '../../client/placement.ts';
import { ITEM_EXISTS, refuse, WRONG_TYPE } from '../../engine/arguments/errors.ts';
import type { Whole } from '../../engine/parts/parted-filter.ts';
import type { PeerReply } from '../../engine/parts/peers.ts';
import { drop, finishing, settle } from '../../engine/parts/repair.ts';
import type { Session } from '../../engine/session/session.ts';
import { ALWAYS } from '../../engine/table/command.ts';
import type { PartedForm } from '../../engine/table/form.ts';
import type { FamilyTraits } from '../../filters/families.ts';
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
export type PartsPlanner = (session: Session, first: number, end: number) => PartsPlan;

export function hasPartsOption(args: Request, first: number): boolean {
  return args.indexOf('PARTS', first) >= 0;
}

export function createForm(traits: FamilyTraits, plan: PartsPlanner): PartedForm {
  return {
    takes: ({ args }) => hasPartsOption(args, 2),
    changesHead: ALWAYS,
    async run(session, whole) {
      if (whole.head) refuse(ITEM_EXISTS);
      await createHead(session, whole, traits, plan(session, 2, session.args.count), {
        isBlank: true,
      });
      await undoingOnFailure(whole, () => settle(whole));
      session.reply.ok();
    },
  };
}

/** RESERVE on a key that has parts. */
export const reserveForm: PartedForm = { run: async () => refuse(ITEM_EXISTS) };

/** Gives an unused key a head, whose parts do not exist yet. */
export async function createHead(
  { host, store }: Session,
  whole: Whole,
  traits: FamilyTraits,
  { parts, capacity, template, expirySeconds }: PartsPlan,
  more: Partial<HeadState> = {},
): Promise<void> {
  const { key, db } = whole;
  requireShortKey(key);
  const taken = db.get(key)?.filter;
  if (taken) refuse(taken.family === traits.name ? ITEM_EXISTS : WRONG_TYPE);
  const set = placeParts(parts, host.cluster?.topology);
  await whole.requireReady(0, whole.partsIn(set));
  const family = traits.name as HeadState['family'];
  const head = new Head({ family, ...set, capacity, template, ...more });
  const expiry = expirySeconds === undefined ? [] : [store.nowMs() + 1000 * expirySeconds];
  await whole.callHere('FILTERPARTS', key, 'NEW', head.header(), ...expiry);
}

/** Deletes a new filter if `work` cannot create all of its parts. */
export async function undoingOnFailure(whole: Whole, work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    await drop(whole).catch(() => {});
    throw error;
  }
}

/** The empty parts are a new generation, so that repeating a step never erases a later add. */
export const clearForm: PartedForm = {
  changesHead: ALWAYS,
  async run({ reply }, whole) {
    const { generation, tags, rebuild } = whole.requireHead().state;
    if (rebuild?.isUnfinished)
      refuse('BUILDING the filter has no contents to clear: ABORT its REBUILD');
    // The new parts take the memory of the old ones, so it is enough to be within the limit.
    await whole.requireReady(1);
    await whole.change({
      generation: newGeneration(),
      isBlank: true,
      retired: { generation, tags },
    });
    await finishing(whole, settle(whole));
    reply.ok();
  },
};

/** The heads change places at once, in the ordinary command, and the parts follow. */
export const renameForm: PartedForm = {
  changesHead: ALWAYS,
  async run(session, source) {
    const { args, db, host } = session;
    const target = host.parts.wholeAt(db, args.text(2));
    if (source.head) requireShortKey(target.key);
    if (source.head)
      await source.requireReady(source.parts.length * (target.key.length - source.key.length));
    if (target.head) await target.requireReady();
    const result = await source.callHere(...args.texts(0));
    if (target.head) await finishing(target, settle(target));
    writeSimple(session, result);
  },
};

export const deleteForm: PartedForm = {
  changesHead: ALWAYS,
  needsNoSettling: true,
  async run({ args, db, host, reply }, first) {
    const wholes = [...new Set(args.texts(1))].map((key) => host.parts.wholeAt(db, key));
    const [parted, plain] = [true, false].map((has) =>
      wholes.filter(({ head }) => (head !== undefined) === has),
    );
    for (const whole of parted) await whole.requireReady();
    let deleted = 0;
    for (const whole of parted) {
      const entry = db.get(whole.key);
      if (entry && !db.isHeadGone(entry)) deleted++;
      await whole.change({ isDropped: true });
      await finishing(whole, settle(whole));
    }
    if (plain.length > 0)
      deleted += Number(await first.callHere('DEL', ...plain.map(({ key }) => key)));
    reply.integer(deleted);
  },
};

/** A single server flushes heads and parts together. In a cluster, the parts on other shards go first. */
export const flushForm: PartedForm = {
  takes: ({ args, host, db }) =>
    host.cluster !== undefined &&
    db.heads.size > 0 &&
    (args.count === 1 || (args.count === 2 && /^A?SYNC$/.test(args.keyword(1)))),
  async run({ args, db, host, reply }) {
    const { parts, cluster } = host;
    if (cluster?.isImporting) refuse(FLUSH_WHILE_IMPORTING);
    const wholes = [...db.heads].map(({ key }) => parts.wholeAt(db, key));
    for (const whole of wholes) if (whole.head) await whole.requireReady();
    for (const whole of wholes) {
      const closure = (): Promise<void> | undefined => parts.gates.closureOf(db, whole.key);
      while (closure()) await closure()?.catch(() => {});
      if (whole.head)
        await finishing(
          whole,
          parts.gates.close(db, [whole.key], () => drop(whole)),
        );
    }
    await wholes[0].callHere(...args.texts(0));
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
function writeSimple({ reply }: Session, result: PeerReply): void {
  if (typeof result === 'number') reply.integer(result);
  else reply.ok();
}
