// Lookups with no allocation: items are written straight into the kernel's memory.

import type { ItemFilter } from '../filters/filter.ts';
import { PRESENT, receiveBuffer } from '../kernel/index.ts';
import type { Item } from './item.ts';
import { checkList, spansOf } from './spans.ts';

const GROUP_ITEMS = 512;
/** A longer string is quicker to convert natively. */
const LOOPED_CHARACTERS = 48;
const MOST_BYTES_PER_CHARACTER = 3;

// A server in this process uses the receive buffer only while it runs, and no code of the user's
// runs while a group is in it.
const group = { bytes: receiveBuffer, bounds: new Int32Array(2 * GROUP_ITEMS), count: 0 };
const marks = new Uint8Array(GROUP_ITEMS);

export function has(filter: ItemFilter, item: Item): boolean {
  const end = write(item, 0);
  if (end < 0) {
    filter.lookUp(spansOf([item]), 0, marks);
  } else {
    group.bounds[0] = 0;
    group.bounds[1] = end;
    group.count = 1;
    filter.lookUp(group, 0, marks);
  }
  return marks[0] === PRESENT;
}

export function hasMany(filter: ItemFilter, items: Iterable<Item>): boolean[] {
  checkList(items);
  const list: readonly Item[] = Array.isArray(items) ? items : [...items];
  const found = new Array<boolean>(list.length);
  for (let first = 0; first < list.length; ) {
    const count = fillGroup(list, first);
    if (count === 0) {
      found[first] = has(filter, list[first++]);
      continue;
    }
    filter.lookUp(group, 0, marks);
    for (let item = 0; item < count; item++) found[first++] = marks[item] === PRESENT;
  }
  return found;
}

/** Returns how many items it took. */
function fillGroup(items: readonly Item[], first: number): number {
  const most = Math.min(GROUP_ITEMS, items.length - first);
  let count = 0;
  for (let start = 0; count < most; count++) {
    const end = write(items[first + count], start);
    if (end < 0) break;
    group.bounds[2 * count] = start;
    group.bounds[2 * count + 1] = end;
    start = end;
  }
  group.count = count;
  return count;
}

/** Returns where the item ends, or -1 if it does not fit, or is no item. */
function write(item: Item, start: number): number {
  const { bytes } = group;
  if (typeof item !== 'string') {
    if (!(item instanceof Uint8Array) || start + item.length > bytes.length) return -1;
    bytes.set(item, start);
    return start + item.length;
  }
  const { length } = item;
  if (start + MOST_BYTES_PER_CHARACTER * length > bytes.length) return -1;
  if (length <= LOOPED_CHARACTERS) {
    let all = 0;
    for (let at = 0; at < length; at++) {
      const code = item.charCodeAt(at);
      bytes[start + at] = code;
      all |= code;
    }
    if (all < 0x80) return start + length;
  }
  return start + bytes.write(item, start);
}
