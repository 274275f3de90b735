// V8's own pacing of garbage collection suits a heap of short-lived objects. A server has millions
// that last, a memory limit, and arrays that V8 counts but need not search.

import { constants, PerformanceObserver } from 'node:perf_hooks';
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';
import type { Heap } from './heap.ts';
import { collectIfGrown, v8State } from './reclaim.ts';

const INTERVAL_MS = 100;
/** Node 24 would let it reach 128 MiB. */
const YOUNG_BYTES = 15 * 1024 * 1024;

/** It changes V8's flags, so it is only for a process that is nothing but a server. */
export function paceGarbageCollection(heap: Heap): void {
  // V8 counts a new array as growth of its heap. When that passes the expected growth by far, it
  // stops the program until it has collected. So it is told to expect much, and we collect sooner.
  setFlagsFromString('--heap-growing-percent=400');
  // Otherwise the temporary objects of creating a key are put among the lasting ones, and leave gaps.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // When another thread holds all of the marking work, V8 takes it for done, and finishes in one go.
  setFlagsFromString('--no-concurrent-marking');
  observeCollections();

  let [lowBytes, lastBytes] = [0, 0];
  setInterval(() => {
    // While keys are being created, growth is no sign of garbage.
    if (heap.objectBytes <= lastBytes) lowBytes = heap.objectBytes;
    lastBytes = heap.objectBytes;
    collectIfGrown(lastBytes - lowBytes);
  }, INTERVAL_MS).unref();
}

function observeCollections(): void {
  let youngMayGrow = true;
  new PerformanceObserver((entries) => {
    for (const entry of entries.getEntries()) {
      const { kind } = (entry as unknown as { detail: { kind: number } }).detail;
      if (kind === constants.NODE_PERFORMANCE_GC_INCREMENTAL) v8State.isMarking = true;
      if (kind === constants.NODE_PERFORMANCE_GC_MAJOR) v8State.isMarking = false;
    }
    // The young generation's limit is fixed at the start, but its growth can be stopped.
    const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space');
    const mayGrow = (young?.space_size ?? 0) < YOUNG_BYTES;
    if (mayGrow !== youngMayGrow)
      setFlagsFromString(`--semi-space-growth-factor=${mayGrow ? 2 : 1}`);
    youngMayGrow = mayGrow;
  }).observe({ entryTypes: ['gc'] });
}
