import type { Arena } from './arena.ts';
import { HASH_WORDS, type HashFunction, hashBatch, hashes, type Spans } from './batch.ts';
import type { ByteArray } from './byte-array.ts';
import { copyWords } from './copy.ts';
import type { KernelFunctions } from './functions.ts';
import { ABSENT, PRESENT, UNDECIDED } from './marks.ts';
import {
  HASHES,
  MARKS,
  SEGMENT_BYTES,
  TASK_ADDRESS,
  TASK_FROZEN,
  TASK_ITEMS,
  TASK_PASSED_MARK,
  TASK_SEGMENT,
  TASK_SEGMENTS,
  TASK_TESTED_MARK,
} from './memory-map.ts';

/** A stretch of items whose hashes are in the latest batch. */
export interface Stretch {
  /** A mark for every item, by item number. */
  readonly marks: Uint8Array;
  /** The number of the batch's first item. */
  readonly batchStart: number;
  start: number;
  end: number;
}

/** Hashes a batch of items, from number `start` on, and marks them ABSENT. */
export function beginBatch(
  items: Spans,
  start: number,
  marks: Uint8Array,
  hash: HashFunction,
  seed = 0n,
): Stretch {
  const end = start + hashBatch(items, start, hash, seed);
  if (end - start === 1) marks[start] = ABSENT;
  else marks.fill(ABSENT, start, end);
  return { marks, batchStart: start, start, end };
}

/** A kernel function, called with the numbers that describe the array it works on. */
export type Probe<Shape> = (kernel: KernelFunctions, shape: Shape) => number;

/** Marks PRESENT, and counts, the ABSENT items that no segment of the array rules out. */
export function lookUp<Shape>(
  stretch: Stretch,
  array: ByteArray,
  probe: Probe<Shape>,
  shape: Shape,
): number {
  if (isLoneItem(stretch, array)) return probeLoneItem(stretch, array, probe, shape);
  let passed = 0;
  const last = array.segments.length - 1;
  for (let segment = 0; segment <= last; segment++) {
    const arena = beginTask(stretch, array, segment);
    arena.words[TASK_TESTED_MARK / 4] = segment === 0 ? ABSENT : UNDECIDED;
    arena.words[TASK_PASSED_MARK / 4] = segment === last ? PRESENT : UNDECIDED;
    passed = probe(arena.functions, shape);
    endTask(stretch, arena);
  }
  return passed;
}

/** Writes each item not marked PRESENT. Marks CHANGED, and counts, those that changed the array. */
export function write<Shape>(
  stretch: Stretch,
  array: ByteArray,
  probe: Probe<Shape>,
  shape: Shape,
): number {
  if (isLoneItem(stretch, array)) return probeLoneItem(stretch, array, probe, shape);
  let changed = 0;
  for (let segment = 0; segment < array.segments.length; segment++) {
    const arena = beginTask(stretch, array, segment);
    changed += probe(arena.functions, shape);
    endTask(stretch, arena);
  }
  return changed;
}

/** Points a segment's kernel at that segment. Clear its `beforeWrite` when the task is done. */
export function enterSegment(array: ByteArray, segment: number): Arena {
  const arena = array.segments[segment];
  const { words } = arena;
  words[TASK_ADDRESS / 4] = array.address;
  words[TASK_SEGMENTS / 4] = array.segments.length;
  words[TASK_SEGMENT / 4] = segment;
  words[TASK_FROZEN / 4] = array.freezer ? 1 : 0;
  if (array.freezer) arena.beforeWrite = reporter(array, segment);
  return arena;
}

function reporter({ freezer, address }: ByteArray, segment: number): Arena['beforeWrite'] {
  const origin = address - segment * SEGMENT_BYTES;
  return (written, length) => freezer?.preserve(written - origin, length);
}

function beginTask(
  { marks, batchStart, start, end }: Stretch,
  array: ByteArray,
  segment: number,
): Arena {
  const arena = enterSegment(array, segment);
  const { words } = arena;
  words[TASK_ITEMS / 4] = end - start;
  copyWords(
    hashes,
    (start - batchStart) * HASH_WORDS,
    (end - batchStart) * HASH_WORDS,
    words,
    HASHES / 4,
  );
  arena.bytes.set(marks.subarray(start, end), MARKS);
  return arena;
}

function endTask({ marks, start, end }: Stretch, arena: Arena): void {
  arena.beforeWrite = undefined;
  marks.set(arena.bytes.subarray(MARKS, MARKS + end - start), start);
}

function isLoneItem({ start, end }: Stretch, { segments, freezer }: ByteArray): boolean {
  return end - start === 1 && segments.length === 1 && freezer === undefined;
}

/** A whole task with no loop. Most commands have one item, and for that the loops cost more than the probe. */
function probeLoneItem<Shape>(
  { marks, batchStart, start }: Stretch,
  array: ByteArray,
  probe: Probe<Shape>,
  shape: Shape,
): number {
  const { words, functions } = array.segments[0];
  const first = (start - batchStart) * HASH_WORDS;
  words[MARKS / 4] = marks[start];
  words[TASK_ADDRESS / 4] = array.address;
  words[TASK_SEGMENTS / 4] = 1;
  words[TASK_SEGMENT / 4] = 0;
  words[TASK_FROZEN / 4] = 0;
  words[TASK_ITEMS / 4] = 1;
  words[TASK_TESTED_MARK / 4] = ABSENT;
  words[TASK_PASSED_MARK / 4] = PRESENT;
  words[HASHES / 4] = hashes[first];
  words[HASHES / 4 + 1] = hashes[first + 1];
  words[HASHES / 4 + 2] = hashes[first + 2];
  words[HASHES / 4 + 3] = hashes[first + 3];
  const count = probe(functions, shape);
  marks[start] = words[MARKS / 4];
  return count;
}
