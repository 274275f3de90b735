// Looks up and adds a batch whose items each have a RedisBloom filter of their own.

import { ADDS, LOOKS_UP } from '../boundary/codes.ts';
import type { Kernel } from '../boundary/kernel.ts';
import {
  HASH_BYTES,
  HASHES_AT,
  MARKS_AT,
  MAX_ADDRESSES,
  TARGETS_AT,
} from '../boundary/memory-map.ts';
import type { ByteArray } from '../memory/byte-array.ts';
import type { Geometry } from './probe.ts';
import type { Batch } from './workspace.ts';

export const MAX_ITEMS_ACROSS = 128;
const MAX_HASHES = MAX_ADDRESSES / MAX_ITEMS_ACROSS;

export interface Target {
  readonly array: ByteArray;
  readonly shape: Geometry;
}

/** The items that `probeAcross` has yet to run, and those that it has sent to one kernel. */
const waiting = new Uint8Array(MAX_ITEMS_ACROSS);
const sent = new Uint8Array(MAX_ITEMS_ACROSS);

export function canProbeAcross({ array, shape }: Target): boolean {
  return array.freezer === undefined && array.length < 2 ** 29 && shape.hashes <= MAX_HASHES;
}

/** Marks the items as a lookup or an add of each in turn would. `adds` is 1 for those to add. */
export function probeAcross(batch: Batch, targets: readonly Target[], adds: Uint8Array): void {
  let left = 0;
  for (let item = batch.start; item < batch.end; item++) waiting[left++] = item;
  // Arrays in different kernels are different arrays, so the order between kernels does not matter.
  while (left > 0) {
    const kernel = targets[waiting[0]].array.segments[0];
    let count = 0;
    for (let index = 0, end = left; index < end; index++) {
      const item = waiting[index];
      if (targets[item].array.segments[0] !== kernel) {
        waiting[index - count] = item;
        continue;
      }
      describe(kernel, count, batch, item, targets[item], adds[item] === 1);
      sent[count++] = item;
      left--;
    }
    kernel.functions.doubleHashedAcross(count);
    for (let slot = 0; slot < count; slot++)
      batch.marks[sent[slot]] = kernel.bytes[MARKS_AT + slot];
  }
}

function describe(
  { scratch }: Kernel,
  slot: number,
  batch: Batch,
  item: number,
  { array, shape }: Target,
  adds: boolean,
): void {
  for (let part = 0; part < HASH_BYTES / 4; part++)
    scratch[(HASHES_AT + slot * HASH_BYTES) / 4 + part] = batch.hashPart(item, part);
  const at = TARGETS_AT / 4 + 4 * slot;
  scratch[at] = array.address;
  scratch[at + 1] = shape.bits;
  scratch[at + 2] = shape.hashes;
  scratch[at + 3] = adds ? ADDS : LOOKS_UP;
}
