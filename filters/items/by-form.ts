// Runs a filter's work on the forms of its items, and gives the results to the items themselves.

import {
  BATCH_ITEMS,
  copyBytes,
  MISTYPED,
  NOT_OF_TYPE,
  OF_TYPE,
  PRESENT,
  type Spans,
} from '../../kernel/index.ts';
import type { ItemType } from '../filter.ts';

type Work<Result> = (forms: Spans, first: number, marks: Uint8Array) => Result;
type FormsOf = NonNullable<ItemType['formsOf']>;

const formMarks = new Uint8Array(BATCH_ITEMS);

/** Marks PRESENT an item that is in doubt or not of the type. Returns how many only that made so. */
export function lookUpByForm(
  formsOf: FormsOf,
  items: Spans,
  first: number,
  marks: Uint8Array,
  lookUp: Work<void>,
): number {
  let doubts = 0;
  for (let start = first; start < items.count; ) {
    const forms = formsOf(items, start);
    lookUp(forms, 0, formMarks);
    for (let form = 0; forms.hasExceptions && form < forms.count; form++) {
      if (forms.verdicts[form] === OF_TYPE || formMarks[form] === PRESENT) continue;
      formMarks[form] = PRESENT;
      doubts++;
    }
    copyBytes(formMarks, 0, forms.count, marks, start);
    start += forms.count;
  }
  return doubts;
}

/** Such an item counts at least once. */
export function countByForm(
  formsOf: FormsOf,
  items: Spans,
  first: number,
  count: Work<number[]>,
): number[] {
  const counts: number[] = [];
  while (first + counts.length < items.count) {
    const forms = formsOf(items, first + counts.length);
    for (const [form, copies] of count(forms, 0, formMarks).entries())
      counts.push(Math.max(copies, Number(forms.verdicts[form] !== OF_TYPE)));
  }
  return counts;
}

/** Marks MISTYPED, and keeps from `change`, an item that is not of the type. Returns the first refusal. */
export function changeByForm<Refusal>(
  formsOf: FormsOf,
  items: Spans,
  first: number,
  marks: Uint8Array,
  change: Work<Refusal>,
): Refusal | undefined {
  let refusal: Refusal | undefined;
  for (let start = first; start < items.count; ) {
    const { bytes, bounds, count, verdicts } = formsOf(items, start);
    for (let from = 0, to = 0; from < count; from = ++to) {
      while (to < count && verdicts[to] !== NOT_OF_TYPE) to++;
      const refused = change({ bytes, bounds, count: to }, from, formMarks);
      refusal ??= refused;
      if (to < count) formMarks[to] = MISTYPED;
    }
    copyBytes(formMarks, 0, count, marks, start);
    start += count;
  }
  return refusal;
}

/** The number of the first item that is not of the type, or -1. */
export function findMistyped({ formsOf }: ItemType, items: Spans): number {
  for (let start = 0; formsOf && start < items.count; ) {
    const { count, verdicts } = formsOf(items, start);
    const found = verdicts.subarray(0, count).indexOf(NOT_OF_TYPE);
    if (found >= 0) return start + found;
    start += count;
  }
  return -1;
}
