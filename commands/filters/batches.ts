// A command's items are taken a step at a time, so that a batch of any size can run in slices.

import type { Call } from '../../engine/call/call.ts';
import type { Outcome } from '../../engine/table/command.ts';
import type { ItemFilter } from '../../filters/filter.ts';
import {
  borrowMarks,
  inRanges,
  type Spans,
  STEP_BYTES,
  STEP_WORK,
  type Steps,
} from '../../kernel/index.ts';
import { MAX_TEXT_BYTES } from '../../protocol/limits.ts';
import type { Entry } from '../../storage/keyspace/entry.ts';
import { secondFilterOf } from '../../storage/keyspace/rebuild.ts';

/** The filter that an add creates may be one that grows with every few items. */
const NEW_FILTER_WORK = STEP_WORK / 64;
const STEP_WRITES = 2048;
/** A batch that fits in one slice gains nothing from claiming its key, and its request being copied. */
const STEPS_IN_ONE_GO = 4;

/** A delete, or a count, costs as much as this many lookups. */
export const DELETE_COST = 4;

/** For `isLong` and `mergedCalls`: the entry of the first argument, in whatever state it is. */
export function peek({ args, db }: Call): Entry | undefined {
  return args.length(1) <= MAX_TEXT_BYTES ? db.find(args, 1) : undefined;
}

/** How many of the call's items can be looked up in one step. */
export function lookupsInStep(call: Call): number {
  return STEP_WORK / ((peek(call)?.filter as ItemFilter | undefined)?.lookupWork ?? 1);
}

export function deletesInStep(call: Call): number {
  return lookupsInStep(call) / DELETE_COST;
}

export function addsInStep(call: Call): number {
  const entry = peek(call);
  const work = (entry?.filter as ItemFilter | undefined)?.addWork ?? NEW_FILTER_WORK;
  return STEP_WORK / (work + (secondFilterOf(entry?.rebuild)?.addWork ?? 0));
}

/** An `isLong` for a command with a list of items, from how many of them make one step. */
export function isLongFor(itemsInStep: (call: Call) => number): (call: Call) => boolean {
  return (call) => call.args.count > STEPS_IN_ONE_GO * itemsInStep(call) || isLargeRequest(call);
}

export function isLargeRequest({ args }: Call): boolean {
  return args.sizeBytes > STEP_BYTES;
}

/** A mark for each argument, in an array that lasts for as long as the command. */
export function marksFor({ args, isSliced }: Call): Uint8Array {
  return isSliced ? new Uint8Array(args.count) : borrowMarks(args.count);
}

/**
 * Visits the items from `first` on, as many in each step as their work allows. `visit` takes those
 * from `start` up to `items.count`.
 */
export function* inSteps(
  args: Spans,
  first: number,
  workOfItem: () => number,
  visit: (items: Spans, start: number) => Outcome,
): Steps {
  const { bytes, bounds, count } = args;
  for (let start = first; start < count; ) {
    if (start > first) yield;
    let items = Math.min(count - start, Math.ceil(STEP_WORK / workOfItem()));
    while (items > 1 && bounds[2 * (start + items) - 1] - bounds[2 * start] > STEP_BYTES)
      items >>= 1;
    const steps = visit(
      start + items === count ? args : { bytes, bounds, count: start + items },
      start,
    );
    if (steps) yield* steps;
    start += items;
  }
}

/** Visits the items from `first` up to `end`, in steps that suit writing a reply or a record for each. */
export function writeInSteps(
  first: number,
  end: number,
  write: (start: number, end: number) => void,
): Steps {
  return inRanges(end - first, (from, to) => write(first + from, first + to), STEP_WRITES);
}
