// How items reach the filter that a rebuild is filling. Each is recorded as a REBUILD ADD, so a
// replay never has to decide which adds belong to a rebuild.

import type { ItemFilter, Refusal } from '../../../filters/filter.ts';
import { ABSENT, CHANGED, REFUSED, type Spans } from '../../../kernel/index.ts';
import type { Argument } from '../../../protocol/command-writer.ts';
import type { Entry } from '../../../storage/keyspace/entry.ts';
import type { Rebuild } from '../../../storage/keyspace/rebuild.ts';
import type { Session } from '../session/session.ts';
import type { Rebuildable } from './family.ts';

const CAUSES: Record<Refusal, string> = {
  full: 'the new filter is full',
  'out of memory': 'the new filter ran out of memory',
  'cannot grow': 'the new filter cannot grow any more',
};

/** Records a step of the rebuild of the running command's key. */
export function recordStep(session: Session, command: string, ...step: Argument[]): void {
  session.record(command, session.args.text(1), ...step);
  session.store.writes.hasWriteThatRedisLacks = true;
}

/** Adds the running command's items, from `first` on. `isRepeat` picks those that need no second copy. */
export function fill<Type extends ItemFilter>(
  session: Session,
  family: Rebuildable<Type>,
  entry: Entry,
  first: number,
  isRepeat: (item: number) => boolean = () => false,
): void {
  const { args, db, store } = session;
  const { id, successor = entry.filter } = entry.rebuild as Rebuild;
  const marks = new Uint8Array(args.count);
  let refusal: Refusal | undefined;
  for (let start = first, end = first; start < args.count && !refusal; start = end) {
    const unlessPresent = isRepeat(start);
    while (end < args.count && isRepeat(end) === unlessPresent) end++;
    const items = { bytes: args.bytes, bounds: args.bounds, count: end };
    refusal = family.add(session, successor as Type, { items, first: start, marks, unlessPresent });
  }
  const recorded = { name: family.command, options: ['ADD', id] };
  store.writes.recordChanged(db.index, recorded, args, first, marks);
  store.writes.hasWriteThatRedisLacks = true;
  if (refusal) fail(session, family.command, entry, CAUSES[refusal]);
}

/** Runs an add to a key that has a rebuild, and passes its items on. `addToKey` returns its marks. */
export function addDuringRebuild<Type extends ItemFilter>(
  session: Session,
  family: Rebuildable<Type>,
  entry: Entry,
  first: number,
  addToKey: () => Uint8Array,
): void {
  // One transaction, so that no replica can have the add and lack the successor's.
  session.store.atomically(() => {
    const marks = addToKey().slice(0, session.args.count);
    const { failure, isUnfinished } = entry.rebuild as Rebuild;
    if (session.isReplay || failure !== undefined) return;
    if (!isUnfinished) {
      // An item that the key did not store, as with CF.ADDNX, has no copy that anyone may delete.
      const isRepeat = (item: number): boolean => !(marks[item] & CHANGED);
      fill(session, family, entry, first, family.storesCopies ? isRepeat : undefined);
    } else if (marks.includes(REFUSED, first)) {
      fail(session, family.command, entry, 'the filter refused an add');
    }
  });
}

/**
 * Deletes the items from argument 2 on, unless the filter is unfinished. That one may not hold them
 * yet, and to delete them anyway could remove other items.
 */
export function deleteItems(
  { args, db, store }: Session,
  filter: { delete(items: Spans, first: number, marks: Uint8Array): void },
  marks: Uint8Array,
): void {
  if (store.rebuilds > 0 && db.isUnfinished(args.text(1))) marks.fill(ABSENT, 2, args.count);
  else filter.delete(args, 2, marks);
}

function fail(session: Session, command: string, entry: Entry, cause: string): void {
  session.db.failRebuild(entry, cause);
  recordStep(session, command, 'FAIL', cause);
}
