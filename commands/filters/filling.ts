// How items reach the filter that a rebuild is filling. Each is recorded as a REBUILD ADD, so a
// replay never has to decide which adds belong to a rebuild.

import type { Call } from '../../engine/call/call.ts';
import type { Outcome } from '../../engine/table/command.ts';
import type { ItemFilter, Refusal } from '../../filters/filter.ts';
import { ABSENT, CHANGED, REFUSED, type Spans, type Steps } from '../../kernel/index.ts';
import type { Argument } from '../../protocol/command-writer.ts';
import type { Entry } from '../../storage/keyspace/entry.ts';
import type { Filling } from '../../storage/keyspace/rebuild.ts';
import { DELETE_COST, inSteps } from './batches.ts';
import type { ItemFamily } from './family.ts';

const CAUSES: Record<Refusal, string> = {
  full: 'the new filter is full',
  'out of memory': 'the new filter ran out of memory',
  'cannot grow': 'the new filter cannot grow any more',
};

/** Records a step of the rebuild of the call's key. */
export function recordStep(call: Call, command: string, ...step: Argument[]): void {
  call.record(command, call.args.text(1), ...step);
  call.store.writes.noteWriteThatRedisLacks();
}

/** Adds the call's items, from `first` on, and returns their marks. `isRepeat` picks those that need no second copy. */
export function* fill<Type extends ItemFilter>(
  call: Call,
  family: ItemFamily<Type>,
  entry: Entry,
  first: number,
  isRepeat: (item: number) => boolean = () => false,
): Steps<Uint8Array> {
  const { args, db, store } = call;
  const { id, target } = entry.rebuild as Filling;
  const filter = target as Type;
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
        refusal = family.add(call, filter, items, start, marks, { unlessPresent });
      }
    },
  );
  const recorded = { name: family.command, options: ['ADD', id] };
  yield* store.writes.recordChangedInSteps(db.index, recorded, args, first, marks);
  store.writes.noteWriteThatRedisLacks();
  if (refusal) fail(call, family.command, entry, CAUSES[refusal]);
  return marks;
}

/** Follows an add to a key, which has set the `marks`. An accepted add brings its rebuild's share with it. */
export function* passOnToRebuild<Type extends ItemFilter>(
  call: Call,
  family: ItemFamily<Type>,
  entry: Entry,
  first: number,
  marks: Uint8Array,
): Steps {
  const { rebuild } = entry;
  if (rebuild?.state !== 'building' || call.origin.isAccepted) return;
  if (!rebuild.isFirst) {
    // An item that the key did not store, as with CF.ADDNX, has no copy that anyone may delete.
    const isRepeat = (item: number): boolean => !(marks[item] & CHANGED);
    yield* fill(call, family, entry, first, family.storesCopies ? isRepeat : undefined);
  } else if (marks.subarray(first, call.args.count).includes(REFUSED)) {
    fail(call, family.command, entry, 'the filter refused an add');
  }
}

/**
 * Deletes the items from argument 2 on, unless the filter is unfinished. That one may not hold them
 * yet, and to delete them anyway could remove other items.
 */
export function* deleteItems(
  { args, db, store }: Call,
  filter: ItemFilter & { delete(items: Spans, first: number, marks: Uint8Array): Outcome },
  marks: Uint8Array,
): Steps {
  if (store.rebuilds > 0 && db.stored(args.text(1))?.rebuild?.isFirst)
    marks.fill(ABSENT, 2, args.count);
  else
    yield* inSteps(
      args,
      2,
      () => DELETE_COST * filter.lookupWork,
      (items, start) => filter.delete(items, start, marks),
    );
}

function fail(call: Call, command: string, entry: Entry, cause: string): void {
  call.db.failRebuild(entry, cause);
  recordStep(call, command, 'FAIL', cause);
}
