// Which part an item belongs to, and how many items a part must have room for.

import { borrowMarks, hashBatch, type Spans } from '../../kernel/index.ts';
import type { ItemType } from '../filter.ts';
import { seededHash } from '../layouts/classic.ts';

export const MAX_PARTS = 1024;
/** "parts" in ASCII. With a seed of its own, the choice of a part says nothing about the bits in it. */
const PART_SEED = 0x7061727473n;
/** The chance that some part is full before the whole is. */
const OVERFLOW_CHANCE = 1e-6;
const HIGH_HALF = 1;

/** All that decides an item's part. */
export interface Split {
  readonly parts: number;
  readonly itemType: ItemType;
}

/** For each part, the numbers of its items, from `first` up to `items.count`. This is a stored format. */
export function splitByPart(items: Spans, first: number, { parts, itemType }: Split): number[][] {
  const shares = Array.from({ length: parts }, (): number[] => []);
  const marks = borrowMarks(items.count);
  for (let item = first; item < items.count; ) {
    const forms = itemType.formsOf?.(items, item);
    const batch = hashBatch(forms ?? items, forms ? 0 : item, marks, seededHash, PART_SEED);
    for (let at = batch.start; at < batch.end; at++)
      shares[Math.floor(((batch.hashPart(at, HIGH_HALF) >>> 0) * parts) / 2 ** 32)].push(item++);
  }
  return shares;
}

/** A part's share is binomial, and Bernstein's inequality bounds how far that can pass its mean. */
export function capacityOfPart(capacity: number, parts: number): number {
  const [mean, log] = [capacity / parts, Math.log(parts / OVERFLOW_CHANCE)];
  const margin = log / 3 + Math.sqrt((log / 3) ** 2 + 2 * log * mean);
  return Math.min(capacity, Math.ceil(mean + margin));
}

/** The same request, for one of so many parts. */
export function sizedForPart<Size extends { capacity?: number; bits?: number }>(
  size: Size,
  parts: number,
): Size {
  const { capacity, bits } = size;
  return {
    ...size,
    capacity: capacity && capacityOfPart(capacity, parts),
    bits: bits && Math.ceil(bits / parts),
  };
}
