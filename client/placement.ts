// Chooses the slots of a new filter's parts.

import { randomBytes, randomInt } from 'node:crypto';
import type { PartSet } from '../filters/parts/names.ts';
import { SLOTS, slotOfKey } from '../protocol/slots.ts';
import { slotsIn, type Topology } from '../protocol/topology.ts';

const tagOfSlot: string[] = [];
let triedTags = 0;

export function newGeneration(): string {
  return randomBytes(8).toString('hex');
}

/**
 * Deals the parts to the shards in turn, and spaces each shard's evenly over its slots. A single
 * server counts as one shard, so that its filters are spread out if it grows into a cluster.
 */
export function placeParts(parts: number, topology: Topology | undefined): PartSet {
  const owners = topology?.shards.filter(({ ranges }) => ranges.length > 0) ?? [];
  const shards = (owners.length > 0 ? owners : [{ ranges: [[0, SLOTS - 1]] as const }]).map(
    ({ ranges }) => slotsIn(ranges),
  );
  const [firstShard, offset] = [randomInt(shards.length), Math.random()];
  const turns = Math.ceil(parts / shards.length);
  const tags = Array.from({ length: parts }, (_, part) => {
    const slots = shards[(firstShard + part) % shards.length];
    const turn = Math.floor(part / shards.length);
    return tagFor(slots[Math.floor(((turn + offset) / turns) * slots.length)]);
  });
  return { generation: newGeneration(), tags };
}

/** Tries short tags in order, and remembers the first that it finds for each slot. */
export function tagFor(slot: number): string {
  while (tagOfSlot[slot] === undefined) {
    const tag = (triedTags++).toString(36);
    tagOfSlot[slotOfKey(tag)] ??= tag;
  }
  return tagOfSlot[slot];
}
