// A task is one call of a probe on one segment of an array. Each segment has a kernel of its own,
// so the batch is copied there and its marks are copied back.

import { FIRST_SEGMENT, FROZEN, LAST_SEGMENT } from '../boundary/codes.ts';
import type { Kernel } from '../boundary/kernel.ts';
import { MARKS_AT, SEGMENT_BYTES } from '../boundary/memory-map.ts';
import type { ByteArray } from '../memory/byte-array.ts';
import type { Batch } from './workspace.ts';

/** Returns the flags that describe a segment, and sends its kernel's reports to the array's snapshot. */
export function enterSegment(array: ByteArray, segment: number): number {
  const { segments, freezer } = array;
  const place =
    (segment === 0 ? FIRST_SEGMENT : 0) | (segment === segments.length - 1 ? LAST_SEGMENT : 0);
  if (freezer === undefined) return place;
  segments[segment].beforeWrite = reporter(array, segment);
  return place | FROZEN;
}

export function leaveSegment(kernel: Kernel): void {
  kernel.beforeWrite = undefined;
}

function reporter({ freezer, address }: ByteArray, segment: number): Kernel['beforeWrite'] {
  const origin = address - segment * SEGMENT_BYTES;
  return (written, length) => freezer?.preserve(written - origin, length);
}

/** The same as `enterSegment`, and copies the batch there. */
export function beginTask(batch: Batch, array: ByteArray, segment: number): number {
  const { marks, start, end } = batch;
  const { scratch, bytes } = array.segments[segment];
  batch.copyHashesTo(scratch);
  if (end - start === 1) scratch[MARKS_AT / 4] = marks[start];
  else bytes.set(marks.subarray(start, end), MARKS_AT);
  return enterSegment(array, segment);
}

export function endTask({ marks, start, end }: Batch, kernel: Kernel): void {
  leaveSegment(kernel);
  if (end - start === 1) marks[start] = kernel.scratch[MARKS_AT / 4];
  else marks.set(kernel.bytes.subarray(MARKS_AT, MARKS_AT + end - start), start);
}
