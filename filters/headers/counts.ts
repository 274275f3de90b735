// Merges can double a count again and again, and a header can start it anywhere. So counts stop at
// the largest integer that a double holds exactly, and every count can be saved and read back.

export const MAX_COUNT = Number.MAX_SAFE_INTEGER;

export function cappedCount(count: number): number {
  return Math.min(count, MAX_COUNT);
}

export function cappedSum(counts: readonly number[]): number {
  return cappedCount(counts.reduce((sum, count) => sum + count, 0));
}
