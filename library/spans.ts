import type { ItemType } from '../filters/filter.ts';
import { findMistyped } from '../filters/items/by-form.ts';
import { notOfType } from '../filters/items/types.ts';
import type { Spans } from '../kernel/index.ts';

/** Lays items side by side, strings as UTF-8. */
export function spansOf(items: Iterable<string | Uint8Array>): Spans & { bytes: Buffer } {
  checkList(items);
  const list = Array.from(items);
  const bounds = new Int32Array(2 * list.length);
  let end = 0;
  for (const [index, item] of list.entries()) {
    // A number has many possible encodings, and a lookup with a different one would miss it.
    if (typeof item !== 'string' && !(item instanceof Uint8Array))
      throw new TypeError('an item must be a string or a Uint8Array');
    bounds[2 * index] = end;
    end += Buffer.byteLength(item);
    bounds[2 * index + 1] = end;
  }
  if (end >= 2 ** 30) throw new RangeError('one call takes less than 1 GiB of items');
  const bytes = Buffer.allocUnsafe(end);
  for (const [index, item] of list.entries()) {
    if (typeof item === 'string') bytes.write(item, bounds[2 * index]);
    else bytes.set(item, bounds[2 * index]);
  }
  return { bytes, bounds, count: list.length };
}

/** A string can be iterated too, and its characters would be taken for the items. */
export function checkList(items: unknown): void {
  if (typeof items === 'string') throw new TypeError('expected a list of items, not one string');
}

export function requireOfType(itemType: ItemType, items: Spans): Spans {
  if (findMistyped(itemType, items) >= 0) throw new TypeError(`an item is ${notOfType(itemType)}`);
  return items;
}
