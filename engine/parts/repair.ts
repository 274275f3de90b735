// A change to a filter with parts is first stored in its head, and then carried out here. Each step
// can be repeated, so whoever finds work left finishes it: the next call on the key, or the server by
// itself. Until then the key serves nobody, and nor does a name that it is leaving. So no client that
// still knows an earlier filter's parts can find one of them once the key has taken an add.

import { hazard } from '../../client/hazard.ts';
import { ErrorReply } from '../../client/replies.ts';
import type { PartedRebuild } from '../../filters/parts/head.ts';
import { ReplyError } from '../../protocol/errors.ts';
import { fieldsOf } from '../../protocol/fields.ts';
import type { Database } from '../../storage/keyspace/database.ts';
import type { HeadEntry } from '../../storage/keyspace/entry.ts';
import { Claim } from '../../storage/keyspace/locks.ts';
import type { Store } from '../../storage/keyspace/store.ts';
import { refuse } from '../arguments/errors.ts';
import type { Part } from './parted-filter.ts';
import { PartedFilter } from './parted-filter.ts';
import type { Peers } from './peers.ts';

const WILL_BE_FINISHED =
  'A change to this filter has begun, and will be finished as soon as it can be';

export function needsRepair(db: Database, entry: HeadEntry): boolean {
  return entry.head.hasWorkLeft || db.isHeadGone(entry);
}

/** Finishes the changes that no call is carrying out, each once however many calls wait for it. */
export class Repairs {
  /** For each database, by key. */
  private readonly running: Map<string, Promise<void>>[] = [];

  constructor(private readonly host: { readonly store: Store; readonly peers: Peers }) {}

  underWay({ index }: Database, key: string): Promise<void> | undefined {
    return this.running[index]?.get(key);
  }

  /** Rejects with ReplyError. None may be under way for this key. */
  start(db: Database, key: string): Promise<void> {
    const repair = this.repair(db, key);
    this.running[db.index] ??= new Map();
    this.running[db.index].set(key, repair);
    return repair;
  }

  private async repair(db: Database, key: string): Promise<void> {
    const { store, peers } = this.host;
    const claim = new Claim(
      store.headLocks,
      { uses: [{ database: db.index, key, writes: true }] },
      true,
    );
    await claim.granted();
    try {
      const [parted, entry] = [new PartedFilter(peers, db, key), db.get(key)];
      if (entry?.head && hazard('a change to parts was cut short', needsRepair(db, entry)))
        await finishing(parted, db.isHeadGone(entry) ? drop(parted) : resume(parted));
    } finally {
      this.running[db.index].delete(key);
      claim.release();
    }
  }
}

async function resume(parted: PartedFilter): Promise<void> {
  await parted.confirm();
  await carryOut(parted);
}

/** Does whatever the head says is left. */
export async function carryOut(parted: PartedFilter): Promise<void> {
  const { state } = parted.requireHead();
  const { retired, formerKey, isBlank, isDropped, template, rebuild } = state;
  if (retired) await deleteParts(parted, parted.partsIn(retired));
  const former = formerKey === undefined ? undefined : parted.partsIn(state, formerKey);
  if (isDropped) {
    await deleteParts(parted, [...(former ?? []), ...parted.parts]);
    await parted.callHere(['FILTERPARTS', parted.key, 'REMOVE']);
    return;
  }
  if (former) await renameParts(parted, former);
  if (isBlank)
    await parted.changeEach((part) => [
      'FILTERPARTS',
      part,
      'CREATE',
      Buffer.from(template, 'base64'),
    ]);
  if (retired || former || isBlank)
    await parted.change({ retired: undefined, formerKey: undefined, isBlank: undefined });
  if (rebuild?.isCommitted) await swapParts(parted, rebuild, true);
}

/** For work that the head has recorded. Its error must not read as if nothing had changed. */
export async function finishing(parted: PartedFilter, work: Promise<void>): Promise<void> {
  try {
    await work;
  } catch (error) {
    if (!(error instanceof ReplyError && parted.head?.hasWorkLeft)) throw error;
    const { code, text, message } = new ErrorReply(error.message.replace(/\.$/, ''));
    refuse(`PARTDOWN ${code === 'PARTDOWN' ? text : message}. ${WILL_BE_FINISHED}`);
  }
}

export async function drop(parted: PartedFilter): Promise<void> {
  if (parted.requireHead().state.isDropped) return resume(parted);
  await parted.change({ isDropped: true });
  await carryOut(parted);
}

/**
 * Commits each part's rebuild. A part has all of its items both before and after that, so one that
 * cannot be swapped makes the rebuild fail, and loses nothing. In a repeat, a part that lacks the
 * rebuild may have been swapped already.
 */
export async function swapParts(
  parted: PartedFilter,
  rebuild: PartedRebuild,
  isRepeat = false,
): Promise<void> {
  const { id, capacity, template } = rebuild;
  let failure: { part: Part; error: ErrorReply } | undefined;
  await parted.changeEach((part) => [rebuildCommandOf(parted), part, 'COMMIT', id, 'FORCE'], {
    async isExpected(error, part) {
      const state = error.code === 'ERR' ? await rebuildStateOf(parted, part, id) : undefined;
      if (state !== 'none' || !isRepeat) failure ??= { part, error };
      return error.code === 'OOM' || state === 'none' || state === 'failed';
    },
  });
  if (!failure) return parted.change({ capacity, template, rebuild: undefined });
  await parted.change({ rebuild: { ...rebuild, isCommitted: false } });
  const { part, error } = failure;
  refuse(
    `${error.code} part ${part.index} keeps its old filter, and others may have their new ones: ${error.text}`,
  );
}

export async function abortParts(parted: PartedFilter, id: string): Promise<void> {
  await parted.changeEach((part) => [rebuildCommandOf(parted), part, 'ABORT', id], {
    isExpected: async ({ code }, part) =>
      code === 'ERR' && (await rebuildStateOf(parted, part, id)) === 'none',
  });
  await parted.change({ rebuild: undefined });
}

/** ERR has many causes, so a part that returns it is asked for its state. Another rebuild counts as none. */
async function rebuildStateOf(parted: PartedFilter, part: Part, id: string): Promise<string> {
  const status = fieldsOf(
    await parted.callOne(part, [rebuildCommandOf(parted), part.key, 'STATUS']),
  );
  return String(status.id) === id ? String(status.state) : 'none';
}

function rebuildCommandOf(parted: PartedFilter): string {
  return `${parted.requireHead().traits.prefix}.REBUILD`;
}

async function renameParts(parted: PartedFilter, former: readonly Part[]): Promise<void> {
  await parted.changeEach((part, index) => ['RENAME', former[index].key, part], {
    // An earlier attempt has renamed it.
    isExpected: async ({ code }, part) =>
      code === 'ERR' && (await parted.callOne(part, ['EXISTS', former[part.index].key])) === 0,
  });
}

async function deleteParts(parted: PartedFilter, parts: readonly Part[]): Promise<void> {
  await parted.changeEach((part) => ['DEL', part], { parts });
}
