// Looks up and places a batch in a table of a cuckoo filter. An item's two buckets may lie in
// different segments, which no one kernel can see, so a table of several segments is probed in
// JavaScript instead.

import { ADDS, LOOKS_UP, PRESENT } from '../boundary/codes.ts';
import { LISTED_SLOTS, PIECE_AT, USED_SLOTS_AT } from '../boundary/memory-map.ts';
import type { KernelFunctions } from '../boundary/module.ts';
import type { ByteArray } from '../memory/byte-array.ts';
import { pieceKernel } from './bulk.ts';
import { beginTask, endTask, enterSegment, leaveSegment } from './task.ts';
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

/** A table of Bloomery's own kind. */
export interface PackedGeometry {
  readonly array: ByteArray;
  readonly buckets: number;
  readonly width: number;
  readonly base: { readonly width: number };
}

/** Returns whether the fingerprint found a free slot; undefined for a table of several segments. */
export function placeInPacked(
  { array, buckets, width, base }: PackedGeometry,
  bucket: number,
  fingerprint: number,
): boolean | undefined {
  if (array.segments.length > 1) return undefined;
  const kernel = array.segments[0];
  const flags = ADDS | enterSegment(array, 0);
  const isPlaced = kernel.functions.packedCuckooPlace(
    flags,
    array.address,
    buckets,
    width,
    base.width,
    bucket,
    fingerprint,
  );
  leaveSegment(kernel);
  return Boolean(isPlaced);
}

/** The same as `placeInPacked`, for a fingerprint whose buckets are full. */
export function evictInPacked(
  { array, buckets, width, base }: PackedGeometry,
  origin: number,
  fingerprint: number,
  evictions: number,
): boolean | undefined {
  if (array.segments.length > 1) return undefined;
  const kernel = array.segments[0];
  const flags = ADDS | enterSegment(array, 0);
  const isPlaced = kernel.functions.packedCuckooEvict(
    flags,
    array.address,
    buckets,
    width,
    base.width,
    origin,
    fingerprint,
    evictions,
  );
  leaveSegment(kernel);
  return Boolean(isPlaced);
}

/**
 * The used slots among up to LISTED_SLOTS from `first` on, which is a multiple of 8. Each is two
 * numbers: its distance from `first`, and its fingerprint. They last until the next call.
 */
export function listUsedSlots(
  { array, slots, width }: { array: ByteArray; slots: number; width: number },
  first: number,
): Uint32Array {
  const { bytes, functions } = pieceKernel();
  const count = Math.min(LISTED_SLOTS, slots - first);
  array.read(
    (first * width) / 8,
    bytes.subarray(PIECE_AT, PIECE_AT + Math.ceil((count * width) / 8)),
  );
  return new Uint32Array(bytes.buffer, USED_SLOTS_AT, 2 * functions.listUsedSlots(count, width));
}
