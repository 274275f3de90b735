import type { Spans } from '../../kernel/index.ts';

export const ITEM_BYTES = 12;
/** Numbers from here up are never added. */
const FIRST_ABSENT = 5e11;

/** Writes item number `value`: its decimal digits, after as many zeros as fill `sizeBytes`. */
export function writeItem(target: Uint8Array, at: number, value: number, sizeBytes: number): void {
  let rest = value;
  for (let digit = at + sizeBytes - 1; digit >= at; digit--) {
    const tens = Math.floor(rest / 10);
    target[digit] = 0x30 + (rest - 10 * tens);
    rest = tens;
  }
}

function scramble(value: number): number {
  const mixed = Math.imul(value ^ (value >>> 16), 0x45d9f3b);
  return Math.imul(mixed ^ (mixed >>> 16), 0x45d9f3b) >>> 0;
}

/** Whether lookup number `index` is for an added item: half are, in no order a CPU could predict. */
export function isPresent(index: number): boolean {
  return scramble(index) >= 2 ** 31;
}

/** The item for lookup number `index`, on a filter that holds items 0 up to `added`. */
export function lookupItem(index: number, added: number): number {
  return isPresent(index) ? scramble(index + 1e9) % added : absentItem(index);
}

export const absentItem = (index: number): number => FIRST_ABSENT + index;

/** Items laid out for a filter in this process. */
export function itemSpans(count: number, itemAt: (index: number) => number): Spans {
  const bytes = new Uint8Array(count * ITEM_BYTES);
  const bounds = new Int32Array(2 * count);
  for (let index = 0; index < count; index++) {
    writeItem(bytes, index * ITEM_BYTES, itemAt(index), ITEM_BYTES);
    bounds[2 * index] = index * ITEM_BYTES;
    bounds[2 * index + 1] = (index + 1) * ITEM_BYTES;
  }
  return { bytes, bounds, count };
}
