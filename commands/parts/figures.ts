// The figures of a whole filter, from those of its parts.

import type { PartedForm } from '../../engine/parts/form.ts';
import type { PartedFilter } from '../../engine/parts/parted-filter.ts';
import type { PeerReply } from '../../engine/parts/peers.ts';
import { isFuse } from '../../filters/fuse/layers.ts';
import { fieldsOf } from '../../protocol/fields.ts';
import { Double, type Value } from '../../protocol/reply-writer.ts';

export type Rule = (values: PeerReply[], parted: PartedFilter) => Value;

const total = (values: PeerReply[]): number =>
  values.reduce((sum: number, value) => sum + Number(String(value ?? 0)), 0);

export const SUM: Rule = (values) =>
  values.every((value) => value === null) ? null : total(values);
export const MOST: Rule = (values) => Math.max(...values.map(Number));
/** Items are spread evenly, so each part counts the same. */
export const MEAN: Rule = (values) =>
  values[0] === null ? null : new Double(total(values) / values.length);
/** For a rate that the parts share, which a sum and a division could round. */
export const SAME_DOUBLE: Rule = ([value]) => (value === null ? null : new Double(total([value])));

/** What was asked for, and what the parts have grown by. Their margin for an uneven share is left out; a fuse has none. */
export const CAPACITY: Rule = (values, parted) => {
  const head = parted.requireHead();
  const { capacity, parts, template } = head;
  if (isFuse(template)) return total(values);
  return Math.max(1, capacity + total(values) - parts * template.capacity);
};

/** Runs a command that returns fields on each part. A field with no rule is the same in all. */
export async function combineFields(
  parted: PartedFilter,
  name: string,
  rules: Readonly<Record<string, Rule>>,
): Promise<Record<string, Value>> {
  const parts = (await parted.callEach((part) => [name, part])).map(fieldsOf);
  return Object.fromEntries(
    Object.entries(parts[0]).map(([field, first]) => {
      const values = parts.map((fields) => fields[field]);
      return [field, rules[field] ? rules[field](values, parted) : (first as Value)];
    }),
  );
}

export function statsForm(name: string, rules: Readonly<Record<string, Rule>>): PartedForm {
  return {
    async run({ reply }, parted) {
      const fields = await combineFields(parted, name, rules);
      reply.value({ ...fields, parts: parted.parts.length });
    },
  };
}

/** For a command that returns a number for one key. */
export function sumForm(...name: string[]): PartedForm {
  return {
    async run({ reply }, parted) {
      reply.integer(total(await parted.callEach((part) => [...name, part], { lane: 'lookups' })));
    },
  };
}
