// Bloomery's own filters are stored and dumped as a header and their arrays. Each header starts
// with its type name and a version, so RedisBloom cannot mistake it for one of its own headers.

import { UnsupportedError } from '../errors.ts';
import type { ItemType } from '../filter.ts';
import { BYTES, ITEM_TYPES } from '../items/types.ts';

/** Version 2 is version 1 and a byte for `Meaning`. A filter that needs no such byte keeps to version 1. */
const [PLAIN, TYPED] = [1, 2];
const TYPES_WITH_ITEMS = ['BMYbloom-', 'BMYcuckoo'];
export const PREAMBLE_BYTES = 10;

const FOLLOWED_BIT = 0x80;

/** What a reader must know of a filter before it may trust a 0, whatever the filter's arrays are like. */
export interface Meaning {
  readonly itemType: ItemType;
  /** It has a source, and may be read only while that is vouched for. */
  readonly isFollowed: boolean;
}

export function encodeHeader(
  typeName: string,
  fields: readonly Buffer[],
  { itemType = BYTES, isFollowed }: Partial<Meaning> = {},
): Buffer {
  const meaning = ITEM_TYPES.indexOf(itemType) + (isFollowed ? FOLLOWED_BIT : 0);
  const [version, ...end] = meaning === 0 ? [PLAIN] : [TYPED, meaning];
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

/** A header as version 1 would have it, and its meaning. */
export function splitMeaning(header: Buffer): [rest: Buffer, meaning: Meaning] {
  if (header[PREAMBLE_BYTES - 1] === PLAIN) return [header, { itemType: BYTES, isFollowed: false }];
  const byte = header[header.length - 1];
  const itemType = ITEM_TYPES[byte % FOLLOWED_BIT];
  if (byte === 0 || !itemType)
    throw new UnsupportedError(`item type ${byte} of header version 2 needs a newer Bloomery`);
  return [header.subarray(0, -1), { itemType, isFollowed: byte >= FOLLOWED_BIT }];
}
