// Looks up and adds a batch in the array of a Bloom filter.

import { ADDS, LOOKS_UP } from '../boundary/codes.ts';
import type { KernelFunctions } from '../boundary/module.ts';
import type { ByteArray } from '../memory/byte-array.ts';
import { beginTask, endTask } from './task.ts';
import type { Batch } from './workspace.ts';

/** What a kernel must know of an array to find an item's bits in it. */
export interface Geometry {
  readonly bits: number;
  readonly hashes: number;
  /** Bytes from the start of one window to the next; 0 in a layout without windows. */
  readonly stride: number;
}

/** Picks a layout's function among the kernel's. Each file in assembly/layouts/ exports such functions. */
export type Probe = (
  kernel: KernelFunctions,
) => (
  flags: number,
  items: number,
  address: number,
  segment: number,
  bits: number,
  hashes: number,
  stride: number,
) => number;

/** Marks PRESENT the ABSENT items that the array reports, and returns how many those are. */
export function lookUpInArray(
  batch: Batch,
  array: ByteArray,
  probe: Probe,
  geometry: Geometry,
): number {
  let passed = 0;
  // Each segment rules out some items, and those that the last one leaves are present.
  for (let segment = 0; segment < array.segments.length; segment++)
    passed = runTask(LOOKS_UP, batch, array, segment, probe, geometry);
  return passed;
}

/** Adds each item not marked PRESENT. Marks CHANGED those that set a bit, and returns how many those are. */
export function addToArray(
  batch: Batch,
  array: ByteArray,
  probe: Probe,
  geometry: Geometry,
): number {
  let changed = 0;
  for (let segment = 0; segment < array.segments.length; segment++)
    changed += runTask(ADDS, batch, array, segment, probe, geometry);
  return changed;
}

function runTask(
  action: number,
  batch: Batch,
  array: ByteArray,
  segment: number,
  probe: Probe,
  { bits, hashes, stride }: Geometry,
): number {
  const kernel = array.segments[segment];
  const flags = action | beginTask(batch, array, segment);
  const count = probe(kernel.functions)(
    flags,
    batch.end - batch.start,
    array.address,
    segment,
    bits,
    hashes,
    stride,
  );
  endTask(batch, kernel);
  return count;
}
