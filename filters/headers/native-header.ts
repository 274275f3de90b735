// Bloomery's own filters are stored and dumped as a header and their arrays. Each header starts
// with its type name and a version, so RedisBloom cannot mistake it for one of its own headers.

import { UnsupportedError } from '../errors.ts';
import type { ItemType } from '../filter.ts';
import { BYTES, ITEM_TYPES } from '../items/types.ts';

/** Version 2 is version 1 followed by the number of the items' type. A filter of bytes keeps to version 1. */
const [PLAIN, TYPED] = [1, 2];
const TYPES_WITH_ITEMS = ['BMYbloom-', 'BMYcuckoo'];
export const PREAMBLE_BYTES = 10;

export function encodeHeader(
  typeName: string,
  fields: readonly Buffer[],
  itemType = BYTES,
): Buffer {
  const [version, ...end] = itemType === BYTES ? [PLAIN] : [TYPED, ITEM_TYPES.indexOf(itemType)];
  return Buffer.concat([Buffer.from(typeName), Buffer.of(version), ...fields, Buffer.from(end)]);
}

/** Whether a header is of this type. Throws if it is, but in a version we do not know. */
export function hasPreamble(header: Buffer, typeName: string): boolean {
  if (header.length < PREAMBLE_BYTES || header.toString('latin1', 0, typeName.length) !== typeName)
    return false;
  const version = header[PREAMBLE_BYTES - 1];
  if (version !== PLAIN && !(version === TYPED && TYPES_WITH_ITEMS.includes(typeName)))
    throw new UnsupportedError(`${typeName} version ${version} needs a newer Bloomery`);
  return true;
}

/** A header without the type of its items, and that type. */
export function splitItemType(header: Buffer): [rest: Buffer, itemType: ItemType] {
  if (header[PREAMBLE_BYTES - 1] === PLAIN) return [header, BYTES];
  const number = header[header.length - 1];
  if (!ITEM_TYPES[number]?.formsOf)
    throw new UnsupportedError(`item type ${number} of header version 2 needs a newer Bloomery`);
  return [header.subarray(0, -1), ITEM_TYPES[number]];
}
