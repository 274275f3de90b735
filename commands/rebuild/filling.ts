// How items reach the filter that a rebuild is filling. Each is recorded as a REBUILD ADD, so a
// replay never has to decide which adds belong to a rebuild.

import type { Session } from '../../engine/session/session.ts';
import type { Outcome } from '../../engine/table/command.ts';
import type { ItemFilter, Refusal } from '../../filters/filter.ts';
import { ABSENT, CHANGED, REFUSED, type Spans, type Steps } from '../../kernel/index.ts';
import type { Argument } from '../../protocol/command-writer.ts';
import type { Entry } from '../../storage/keyspace/entry.ts';
import type { Rebuild } from '../../storage/keyspace/rebuild.ts';
import { DELETE_COST, inSteps } from '../filters/batches.ts';
import type { Rebuildable } from './family.ts';

const CAUSES: Record<Refusal, string> = {
  full: 'the new filter is full',
  'out of memory': 'the new filter ran out of memory',
  'cannot grow': 'the new filter cannot grow any more',
};

/** Records a step of the rebuild of the running command's key. */
export function recordStep(session: Session, command: string, ...step: Argument[]): void {
  session.record(command, session.args.text(1), ...step);
  session.store.writes.noteWriteThatRedisLacks();
}

/** Adds the running command's items, from `first` on. `isRepeat` picks those that need no second copy. */
export function* fill<Type extends ItemFilter>(
  session: Session,
  family: Rebuildable<Type>,
  entry: Entry,
  first: number,
  isRepeat: (item: number) => boolean = () => false,
): Steps {
  const { args, db, store } = session;
  const { id, successor = entry.filter } = entry.rebuild as Rebuild;
  const filter = successor as Type;
  const marks = new Uint8Array(args.count);
  let refusal: Refusal | undefined;
  yield* inSteps(
    args,
    first,
    () => filter.addWork,
    ({ bytes, bounds, count }, from) => {
      for (let start = from, end = from; start < count && !refusal; start = end) {
        const unlessPresent = isRepeat(start);
        while (end < count && isRepeat(end) === unlessPresent) end++;
        const items = { bytes, bounds, count: end };
        refusal = family.add(session, filter, { items, first: start, marks, unlessPresent });
      }
    },
  );
  const recorded = { name: family.command, options: ['ADD', id] };
  yield* store.writes.recordChangedInSteps(db.index, recorded, args, first, marks);
  store.writes.noteWriteThatRedisLacks();
  if (refusal) fail(session, family.command, entry, CAUSES[refusal]);
}

/** Runs an add to a key that has a rebuild, and passes its items on. `addToKey` sets the `marks`. */
export function addDuringRebuild<Type extends ItemFilter>(
  session: Session,
  family: Rebuildable<Type>,
  entry: Entry,
  { first, marks, addToKey }: { first: number; marks: Uint8Array; addToKey: Steps<unknown> },
): Steps {
  function* addToBoth(): Steps {
    yield* addToKey;
    const { failure, isUnfinished } = entry.rebuild as Rebuild;
    if (session.isReplay || failure !== undefined) return;
    if (!isUnfinished) {
      // An item that the key did not store, as with CF.ADDNX, has no copy that anyone may delete.
      const isRepeat = (item: number): boolean => !(marks[item] & CHANGED);
      yield* fill(session, family, entry, first, family.storesCopies ? isRepeat : undefined);
    } else if (marks.subarray(first, session.args.count).includes(REFUSED)) {
      fail(session, family.command, entry, 'the filter refused an add');
    }
  }
  // One transaction, so that no replica can have the add and lack the successor's.
  return session.store.atomicallyInSteps(addToBoth());
}

/**
 * Deletes the items from argument 2 on, unless the filter is unfinished. That one may not hold them
 * yet, and to delete them anyway could remove other items.
 */
export function* deleteItems(
  { args, db, store }: Session,
  filter: ItemFilter & { delete(items: Spans, first: number, marks: Uint8Array): Outcome },
  marks: Uint8Array,
): Steps {
  if (store.rebuilds > 0 && db.isUnfinished(args.text(1))) marks.fill(ABSENT, 2, args.count);
  else
    yield* inSteps(
      args,
      2,
      () => DELETE_COST * filter.lookupWork,
      (items, start) => filter.delete(items, start, marks),
    );
}

function fail(session: Session, command: string, entry: Entry, cause: string): void {
  session.db.failRebuild(entry, cause);
  recordStep(session, command, 'FAIL', cause);
}
