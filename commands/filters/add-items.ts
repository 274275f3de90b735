import { NOT_FOUND, refuse } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import type { Forecast } from '../../engine/call/forecast.ts';
import type { Outcome } from '../../engine/table/command.ts';
import type { Filter, ItemFilter, Refusal } from '../../filters/filter.ts';
import type { Allocator, Steps } from '../../kernel/index.ts';
import type { FilterEntry } from '../../storage/keyspace/entry.ts';
import { inSteps, marksFor } from './batches.ts';
import type { AddMode, ItemFamily } from './family.ts';
import { passOnToRebuild } from './filling.ts';
import { noteRefusal } from './filter-access.ts';
import { mistypedError } from './replies.ts';

/** What one add command asks for. */
export interface Addition<Type> extends AddMode {
  /** The position of its first item. */
  readonly first: number;
  /** Makes the filter for a missing key. Without this, the key must exist. */
  build?(call: Call, allocator: Allocator): Type;
  /** Writes the reply, from a mark for each argument. */
  reply(
    call: Call,
    first: number,
    marks: Uint8Array,
    refusal: Refusal | undefined,
    mistyped: string | undefined,
  ): Outcome;
}

/**
 * Adds a call's items to its key, with all that this entails: it finds or creates the filter, tells
 * snapshots and mirrors, works in steps if the call is sliced, passes the items on to any rebuild,
 * and records those that changed anything.
 */
export function addItems<Type extends ItemFilter>(
  call: Call,
  family: ItemFamily<Type>,
  addition: Addition<Type>,
): Outcome {
  const entry = family.access.findForAdd(call);
  const filter = entry?.filter ?? create(call, family, addition);
  family.beforeAdd(call, filter, entry);
  if (call.isSliced || entry?.rebuild) return addInSteps(call, family, addition, filter, entry);
  // The same without steps, which would double the cost of a lone add.
  const { args, store, db } = call;
  const { first } = addition;
  const marks = marksFor(call);
  const refusal = family.add(call, filter, args, first, marks, addition);
  store.writes.recordChanged(db.index, family.recordedAdd, args, first, marks);
  if (refusal) noteRefusal(call);
  return addition.reply(call, first, marks, refusal, mistypedError(filter));
}

/** The `forecast` of an add command. */
export function forecastAdd(call: Call, forecast: Forecast, { build }: Addition<Filter>): void {
  if (build && call.settings['bf-auto-create'])
    forecast.createIfMissing(call.args.text(1), (allocator) => build(call, allocator));
}

function create<Type extends ItemFilter>(
  call: Call,
  { access }: ItemFamily<Type>,
  { build }: Addition<Type>,
): Type {
  if (!build) refuse(NOT_FOUND);
  if (!call.settings['bf-auto-create'])
    refuse(`${NOT_FOUND}: with bf-auto-create no, an add does not create a filter`);
  return access.create(call, (heap) => build(call, heap));
}

function* addInSteps<Type extends ItemFilter>(
  call: Call,
  family: ItemFamily<Type>,
  addition: Addition<Type>,
  filter: Type,
  entry: FilterEntry | undefined,
): Steps {
  const { args, store, db } = call;
  const { first } = addition;
  const marks = marksFor(call);
  let refusal: Refusal | undefined;
  function* addAndRecord(): Steps {
    yield* inSteps(
      args,
      first,
      () => filter.addWork,
      (items, start) => {
        const refused = family.add(call, filter, items, start, marks, addition);
        refusal ??= refused;
      },
    );
    yield* store.writes.recordChangedInSteps(db.index, family.recordedAdd, args, first, marks);
    if (entry) yield* passOnToRebuild(call, family, entry, first, marks);
  }
  // One transaction, so that no replica can have the add and lack the rebuild's.
  yield* entry?.rebuild ? store.writes.atomicallyInSteps(addAndRecord()) : addAndRecord();
  if (refusal) noteRefusal(call);
  yield* addition.reply(call, first, marks, refusal, mistypedError(filter)) ?? [];
}
