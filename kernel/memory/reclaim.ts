import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

// A WebAssembly memory returns to the system only when the garbage collector finds it dead, and
// an idle process never collects. So after dropping much memory we ask for a collection.

const WORTH_COLLECTING_BYTES = 8 * 1024 * 1024;
const SHORTEST_DELAY_MS = 20;
/**
 * Waiting this many times the last collection's length keeps collections below 2% of the running
 * time.
 */
const DELAY_FACTOR = 50;
const LONGEST_DELAY_MS = 10_000;

let droppedBytes = 0;
let notBeforeMs = 0;
let timer: NodeJS.Timeout | undefined;
let collector: (() => void) | undefined;

export function collectGarbageSoon(sizeBytes: number): void {
  droppedBytes += sizeBytes;
  if (timer || droppedBytes < WORTH_COLLECTING_BYTES) return;
  const delayMs = Math.max(SHORTEST_DELAY_MS, notBeforeMs - performance.now());
  timer = setTimeout(collect, delayMs).unref();
}

function collect(): void {
  collector ??= exposeCollector();
  const startMs = performance.now();
  // The first collection finds the memories dead; only the second waits until they are unmapped.
  collector();
  collector();
  const endMs = performance.now();
  notBeforeMs = endMs + Math.min((endMs - startMs) * DELAY_FACTOR, LONGEST_DELAY_MS);
  droppedBytes = 0;
  timer = undefined;
}

function exposeCollector(): () => void {
  setFlagsFromString('--expose-gc');
  return runInNewContext('gc');
}
