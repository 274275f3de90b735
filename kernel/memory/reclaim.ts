// A WebAssembly memory returns to the system only when the garbage collector finds it dead, and
// an idle process never collects. So after dropping much memory we ask for a collection.

import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';
import { measureMemory, runInNewContext } from 'node:vm';

const MIB = 1024 * 1024;
// A collection is worth its cost for this many bytes, plus a share of the heap that it must search.
const WORTH_COLLECTING_BYTES = 8 * MIB;
const WORTH_COLLECTING_SHARE = 1 / 16;
const SHORTEST_DELAY_MS = 20;
/** After a collection, the next waits this many times its length. */
const DELAY_FACTOR = 10;
const LONGEST_DELAY_MS = 1000;

/** Both count from the start of the process. */
let droppedBytes = 0;
let collectedBytes = 0;
/** The size of V8's old generation after the last collection. */
let liveBytes = 0;
let notBeforeMs = 0;
let isScheduled = false;
let collector: (() => void) | undefined;

/** Whether V8 is in the middle of a collection of its own, if pacing.ts is there to say. */
export const v8State = { isMarking: false };

export function uncollectedBytes(): number {
  return droppedBytes - collectedBytes;
}

export function collectGarbageSoon(sizeBytes: number): void {
  droppedBytes += sizeBytes;
  if (isWorthCollecting(uncollectedBytes())) schedule();
}

/** Collects soon if V8's heap has grown by much more than `expectedBytes` since the last time. */
export function collectIfGrown(expectedBytes: number): void {
  const usedBytes = oldBytes();
  liveBytes = Math.min(liveBytes, usedBytes);
  if (isWorthCollecting(usedBytes - liveBytes - expectedBytes)) schedule();
}

/** Stops everything for as long as it takes to search the heap. */
export function collectGarbageNow(): void {
  collector ??= exposeCollector();
  // The first collection finds the memories dead; only the second waits until they are unmapped.
  collector();
  collector();
  collectedBytes = droppedBytes;
}

function isWorthCollecting(sizeBytes: number): boolean {
  return sizeBytes >= WORTH_COLLECTING_BYTES + WORTH_COLLECTING_SHARE * liveBytes;
}

function schedule(): void {
  if (isScheduled) return;
  isScheduled = true;
  setTimeout(collect, Math.max(SHORTEST_DELAY_MS, notBeforeMs - performance.now())).unref();
}

async function collect(): Promise<void> {
  // Asking now would make V8 finish in one go.
  if (v8State.isMarking) {
    setTimeout(collect, SHORTEST_DELAY_MS).unref();
    return;
  }
  const [startMs, coveredBytes] = [performance.now(), droppedBytes];
  await collectIncrementally();
  const endMs = performance.now();
  notBeforeMs = endMs + Math.min((endMs - startMs) * DELAY_FACTOR, LONGEST_DELAY_MS);
  collectedBytes = Math.max(collectedBytes, coveredBytes);
  liveBytes = oldBytes();
  isScheduled = false;
  collectGarbageSoon(0);
}

/** To measure its heap, V8 collects it in small steps. Node has no other way to ask for that. */
function collectIncrementally(): Promise<unknown> {
  const { emitWarning } = process;
  // The function warns that it is experimental, which is nothing that a user could act on.
  process.emitWarning = () => {};
  try {
    return measureMemory({ execution: 'eager' } as never);
  } finally {
    process.emitWarning = emitWarning;
  }
}

function oldBytes(): number {
  return getHeapSpaceStatistics()
    .filter(({ space_name }) => !space_name.startsWith('new_'))
    .reduce((sum, space) => sum + space.space_used_size, 0);
}

function exposeCollector(): () => void {
  setFlagsFromString('--expose-gc');
  return runInNewContext('gc');
}
