// Looks up and places a batch in a table of a cuckoo filter. An item's two buckets may lie in
// different segments, which no one kernel can see, so a table of several segments is probed in
// JavaScript instead.

import { ADDS, LOOKS_UP, PRESENT } from '../boundary/codes.ts';
import type { KernelFunctions } from '../boundary/module.ts';
import type { ByteArray } from '../memory/byte-array.ts';
import { beginTask, endTask } from './task.ts';
import type { Batch } from './workspace.ts';

export interface CuckooTable {
  readonly array: ByteArray;
  /** Calls the kernel's function for this kind of table, with these arguments and then its own. */
  lookUpMany(kernel: KernelFunctions, flags: number, items: number, address: number): number;
  /** Absent if the kernel cannot place items in this kind of table. */
  placeMany?(kernel: KernelFunctions, flags: number, items: number, address: number): number;
  /** Looks up one item without the kernel. */
  holds(batch: Batch, item: number): boolean;
}

/** Marks PRESENT the ABSENT items that the table reports. */
export function lookUpInTable(batch: Batch, table: CuckooTable): void {
  const { array } = table;
  if (array.segments.length > 1) {
    for (let item = batch.start; item < batch.end; item++)
      if (table.holds(batch, item)) batch.marks[item] = PRESENT;
    return;
  }
  const kernel = array.segments[0];
  table.lookUpMany(
    kernel.functions,
    LOOKS_UP | beginTask(batch, array, 0),
    batch.end - batch.start,
    array.address,
  );
  endTask(batch, kernel);
}

/**
 * Puts items in free slots, in order, and marks them CHANGED. It stops at the first that needs an
 * eviction, or sooner. Returns how many it placed, and leaves the rest to the caller.
 */
export function placeInTable(batch: Batch, table: CuckooTable): number {
  const { array } = table;
  if (array.segments.length > 1 || !table.placeMany) return 0;
  const kernel = array.segments[0];
  const placed = table.placeMany(
    kernel.functions,
    ADDS | beginTask(batch, array, 0),
    batch.end - batch.start,
    array.address,
  );
  endTask(batch, kernel);
  return placed;
}
