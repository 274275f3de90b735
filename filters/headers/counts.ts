// Merges can double a count again and again, and a header can start it anywhere. So counts stop at
// the largest integer that a double holds exactly, and every count can be saved and read back.

import { checkFormat } from '../errors.ts';

export const MAX_COUNT = Number.MAX_SAFE_INTEGER;

export function cappedCount(count: number): number {
  return Math.min(count, MAX_COUNT);
}

export function cappedSum(counts: readonly number[]): number {
  return cappedCount(counts.reduce((sum, count) => sum + count, 0));
}

export const WRONG_TOTAL = "the layers' items do not add up to the filter's";

/**
 * For counts that a client sends, before the cap hides a difference between them. The capped total
 * that we write ourselves passes too, so that every dump loads.
 */
export function checkExactTotal(total: bigint, counts: readonly bigint[]): void {
  const sum = counts.reduce((all, count) => all + count, 0n);
  const isCapped =
    total === BigInt(MAX_COUNT) && sum > total && counts.every((count) => count <= total);
  checkFormat(sum === total || isCapped, WRONG_TOTAL);
}
