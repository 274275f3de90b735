// A change to a filter with parts is first stored in its head, and then carried out here. Each step
// can be repeated, so whoever finds work left finishes it: the next command on the key, or the
// server by itself. Until then the key serves nobody. So no client that still knows an earlier
// filter's parts can find one of them once the key has taken an add.

import type { Head, PartedRebuild } from '../../filters/parts/head.ts';
import { ReplyError } from '../../protocol/errors.ts';
import type { Database } from '../../storage/keyspace/database.ts';
import type { Entry } from '../../storage/keyspace/entry.ts';
import { refuse } from '../arguments/errors.ts';
import type { Part, Whole } from './parted-filter.ts';

/** A part that replies so has nothing to swap: it has done that already, or has lost its rebuild. */
export const NO_SUCH_REBUILD = /^ERR (this key has no rebuild|that is not the ID)/;
const CANNOT_COMMIT =
  /^(OOM|ERR (this key has no rebuild|that is not the ID|the rebuild has failed))/;

export const WILL_BE_FINISHED =
  'A change to this filter has begun, and will be finished as soon as it can be';

export function needsSettling(db: Database, entry: Entry): boolean {
  return (entry.filter as Head).hasWorkLeft || db.isHeadGone(entry);
}

/** Finishes whatever the head says is left. */
export async function settle(whole: Whole): Promise<void> {
  const head = whole.requireHead();
  const { retired, formerKey, isBlank, isDropped, template, rebuild } = head.state;
  if (retired) await deleteParts(whole, whole.partsIn(retired));
  const former = formerKey === undefined ? undefined : whole.partsIn(head.state, formerKey);
  if (isDropped) {
    await deleteParts(whole, [...(former ?? []), ...whole.parts]);
    await whole.callHere('FILTERPARTS', whole.key, 'REMOVE');
    return;
  }
  if (former)
    await whole.callEach((part, index) => ['RENAME', former[index].key, part], {
      harmless: /^ERR no such key/,
    });
  if (isBlank)
    await whole.callEach((part) => [
      'FILTERPARTS',
      part,
      'CREATE',
      Buffer.from(template, 'base64'),
    ]);
  if (retired || former || isBlank)
    await whole.change({ retired: undefined, formerKey: undefined, isBlank: undefined });
  if (rebuild?.isCommitted) await swapParts(whole, rebuild, NO_SUCH_REBUILD);
}

/** For work that the head has recorded. Its error must not read as if nothing had changed. */
export async function finishing(whole: Whole, work: Promise<void>): Promise<void> {
  try {
    await work;
  } catch (error) {
    if (!(error instanceof ReplyError && whole.head?.hasWorkLeft)) throw error;
    refuse(`PARTDOWN ${error.message.replace(/^PARTDOWN |\.$/g, '')}. ${WILL_BE_FINISHED}`);
  }
}

export async function drop(whole: Whole): Promise<void> {
  if (!whole.requireHead().state.isDropped) await whole.change({ isDropped: true });
  await settle(whole);
}

/**
 * Commits each part's rebuild. A part has all of its items both before and after that, so one that
 * cannot be swapped makes the rebuild fail, and loses nothing.
 */
export async function swapParts(
  whole: Whole,
  rebuild: PartedRebuild,
  meansDone?: RegExp,
): Promise<void> {
  const { id, capacity, template } = rebuild;
  const command = `${whole.requireHead().traits.prefix}.REBUILD`;
  const replies = await whole.callEach((part) => [command, part, 'COMMIT', id, 'FORCE'], {
    harmless: CANNOT_COMMIT,
  });
  const failed = replies.findIndex(
    (reply) => reply instanceof Error && !meansDone?.test(reply.message),
  );
  if (failed < 0) return whole.change({ capacity, template, rebuild: undefined });
  await whole.change({ rebuild: { ...rebuild, isCommitted: false } });
  const [, code, cause] = /^(\w+) (.*)/.exec((replies[failed] as Error).message) ?? [];
  refuse(
    `${code} part ${failed} keeps its old filter, and others may have their new ones: ${cause}`,
  );
}

async function deleteParts(whole: Whole, parts: readonly Part[]): Promise<void> {
  await whole.callEach((part) => ['DEL', part], { parts });
}
