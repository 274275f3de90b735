// The types that AS can give.

import { rewrite } from '../../kernel/index.ts';
import { checkOption } from '../errors.ts';
import type { ItemType } from '../filter.ts';
import { prepareFolding } from './folding.ts';

export const BYTES: ItemType = { name: 'bytes', noun: 'bytes', show: (form) => form };

export const INTEGER: ItemType = {
  name: 'integer',
  noun: 'an integer',
  formsOf: (items, first) => rewrite(items, first, (kernel) => kernel.integerForms),
  show: String,
};

export const UUID: ItemType = {
  name: 'uuid',
  noun: 'a UUID',
  formsOf: (items, first) => rewrite(items, first, (kernel) => kernel.uuidForms),
  show: (form) => form.toString('hex').replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-'),
};

export const FOLDED: ItemType = {
  name: 'folded',
  noun: 'UTF-8 text',
  formsOf(items, first) {
    prepareFolding();
    return rewrite(items, first, (kernel) => kernel.foldedForms);
  },
  show: String,
};

/** A type's place here is its number in stored headers. */
export const ITEM_TYPES = [BYTES, INTEGER, UUID, FOLDED];

/** Throws OptionError. */
export function itemTypeNamed(name: string): ItemType {
  const type = ITEM_TYPES.find((known) => known.name === name.toLowerCase());
  const names = ITEM_TYPES.map((known) => known.name).join(', ');
  checkOption(type !== undefined, `unknown item type '${name}': choose from ${names}`);
  return type;
}

/** For any filter or head. Sequences count as bytes. */
export function itemTypeOf(contents: {
  readonly typeName: string;
  readonly itemType?: ItemType;
}): ItemType {
  return contents.itemType ?? BYTES;
}

/** Follows "the item is". */
export function notOfType({ name, noun }: ItemType): string {
  return `not ${noun} of up to 1 MiB, which AS ${name} needs`;
}

export function typeMismatch(a: ItemType, b: ItemType): string {
  return `their types differ (AS ${a.name} and AS ${b.name})`;
}
