import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Steps } from '../kernel/index.ts';

/** Small data sets load within the first slice, so their clients never see LOADING. */
export const FIRST_SLICE_MS = 100;
const SLICE_MS = 10;

/**
 * Runs the steps between turns of the event loop. If `signal` aborts, its reason is thrown at the
 * current `yield`.
 */
export async function runInSlices<Result>(
  steps: Steps<Result>,
  signal: AbortSignal,
): Promise<Result> {
  let deadlineMs = performance.now() + FIRST_SLICE_MS;
  for (;;) {
    const step = signal.aborted ? steps.throw(signal.reason) : steps.next();
    if (step.done) return step.value;
    if (performance.now() < deadlineMs) continue;
    await nextTurn();
    deadlineMs = performance.now() + SLICE_MS;
  }
}
