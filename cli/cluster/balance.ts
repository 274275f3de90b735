// Decides which shard is to own each slot.

import { SLOTS } from '../../protocol/slots.ts';

/** By slot, the name of its shard. */
export type Owners = readonly string[];

/**
 * Gives the `receivers` all the slots in equal shares, and an equal share of each filter's parts too.
 * `filters` has, for each, the slots of its parts. Few slots change their owner.
 */
export function balance(
  current: Owners,
  receivers: readonly string[],
  filters: readonly (readonly number[])[],
): Owners {
  const owners = [...current];
  const placed = new Set<number>();
  for (const slots of filters) {
    spreadParts(owners, receivers, slots, placed);
    for (const slot of slots) placed.add(slot);
  }
  evenOut(owners, receivers, placed);
  return owners;
}

/** Moves slots that are not `placed` from the shards with most of these parts to those with fewest. */
function spreadParts(
  owners: string[],
  receivers: readonly string[],
  slots: readonly number[],
  placed: ReadonlySet<number>,
): void {
  const counts = countBy(slots.map((slot) => owners[slot]));
  const countOf = (name: string): number => counts.get(name) ?? 0;
  const loadOf = (slot: number): number =>
    receivers.includes(owners[slot]) ? countOf(owners[slot]) : Number.POSITIVE_INFINITY;
  for (const movable = new Set(slots.filter((slot) => !placed.has(slot))); movable.size > 0; ) {
    const slot = [...movable].reduce((most, each) => (loadOf(each) > loadOf(most) ? each : most));
    // Ties go by the slot, so that small filters do not all choose the same shard.
    const turn = slot % receivers.length;
    const emptiest = [...receivers.slice(turn), ...receivers.slice(0, turn)].reduce(
      (least, each) => (countOf(each) < countOf(least) ? each : least),
    );
    if (loadOf(slot) <= countOf(emptiest) + 1) return;
    counts.set(owners[slot], countOf(owners[slot]) - 1).set(emptiest, countOf(emptiest) + 1);
    owners[slot] = emptiest;
    movable.delete(slot);
  }
}

/** Slots with parts move only if that cannot be avoided. */
function evenOut(
  owners: string[],
  receivers: readonly string[],
  withParts: ReadonlySet<number>,
): void {
  const surplus = countBy(owners);
  const surplusOf = (name: string): number => surplus.get(name) ?? 0;
  const fullestFirst = [...receivers].sort((a, b) => surplusOf(b) - surplusOf(a));
  for (const [rank, name] of fullestFirst.entries())
    surplus.set(name, surplusOf(name) - Math.ceil((SLOTS - rank) / receivers.length));
  const downwards = [...owners.keys()].reverse();
  for (const slot of [...downwards.filter((each) => !withParts.has(each)), ...withParts]) {
    const [from, to] = [owners[slot], receivers.find((name) => surplusOf(name) < 0)];
    if (to === undefined || surplusOf(from) <= 0) continue;
    surplus.set(from, surplusOf(from) - 1).set(to, surplusOf(to) + 1);
    owners[slot] = to;
  }
}

function countBy(names: readonly string[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
  return counts;
}
