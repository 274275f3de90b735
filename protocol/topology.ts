import { SLOTS } from './slots.ts';

export type SlotRange = readonly [first: number, last: number];

export interface ClusterNode {
  readonly id: string;
  readonly host: string;
  readonly port: number;
}

export interface Shard {
  readonly name: string;
  readonly ranges: readonly SlotRange[];
  readonly primary: ClusterNode | undefined;
  /** Its other nodes that are running. */
  readonly replicas: readonly ClusterNode[];
  /** The IDs of the nodes that have every acknowledged write, running or not. */
  readonly inSync: readonly string[];
  /** Grows with each change of primary. */
  readonly term: number;
}

/** Who serves what, as one read of etcd showed it. */
export class Topology {
  /** By slot, a place in `shards`. One past their end stands for no owner. */
  private readonly owners = new Uint16Array(SLOTS);

  constructor(readonly shards: readonly Shard[] = []) {
    this.owners.fill(shards.length);
    for (const [index, { ranges }] of shards.entries())
      for (const [first, last] of ranges) this.owners.fill(index, first, last + 1);
  }

  ownerOf(slot: number): Shard | undefined {
    return this.shards[this.owners[slot]];
  }

  named(name: string): Shard | undefined {
    return this.shards.find((shard) => shard.name === name);
  }
}

/** The primary first, if there is one. */
export function runningNodes({ primary, replicas }: Shard): readonly ClusterNode[] {
  return primary ? [primary, ...replicas] : replicas;
}

export function countSlots(shards: readonly Pick<Shard, 'ranges'>[]): number {
  return shards
    .flatMap(({ ranges }) => ranges)
    .reduce((sum, [first, last]) => sum + last - first + 1, 0);
}

export function formatRanges(ranges: readonly SlotRange[]): string[] {
  return ranges.map(([first, last]) => (first === last ? `${first}` : `${first}-${last}`));
}

export function slotsIn(ranges: readonly SlotRange[]): number[] {
  const slots: number[] = [];
  for (const [first, last] of ranges) for (let slot = first; slot <= last; slot++) slots.push(slot);
  return slots;
}

/** The fewest ranges that hold these slots, in rising order. */
export function rangesOf(slots: Iterable<number>): SlotRange[] {
  const ranges: [number, number][] = [];
  for (const slot of Uint16Array.from(slots).sort()) {
    const last = ranges.at(-1);
    if (last?.[1] === slot - 1) last[1] = slot;
    else ranges.push([slot, slot]);
  }
  return ranges;
}

export class SlotSet {
  private readonly members = new Uint8Array(SLOTS);

  constructor(ranges: readonly SlotRange[]) {
    for (const [first, last] of ranges) this.members.fill(1, first, last + 1);
  }

  has(slot: number): boolean {
    return this.members[slot] === 1;
  }
}
