import fc from 'fast-check';
import { expect, test } from 'vitest';
import { estimate } from '../../filters/families/bloom-estimates.ts';
import { runToEnd } from '../../kernel/index.ts';
import { steady } from '../../storage/keyspace/steady-clock.ts';
import {
  addAll,
  createBloom,
  FIRST_ABSENT,
  manyItems,
  shareReported,
  withSamplingError,
} from '../support/filters.js';
import { numbered, range, seeded } from '../support/random.js';
import { dumpAll, manualClock, startServer } from '../support/server.js';
import { change, has } from '../support/spans.js';

/** So low that no "present" in these tests is a false positive. */
const EXACT = 1e-9;
const UNIVERSE = numbered('', 40);
const batch = fc.array(fc.constantFrom(...UNIVERSE), { minLength: 1, maxLength: 30 });

test('a timed filter remembers for a window after the latest add, and forgets by 1.5', {
  tags: ['exhaustive'],
}, () => {
  const step = fc.record({
    waitMs: fc.oneof(fc.constantFrom(0, 1, 499, 500, 1000, 1500, 1e7), fc.nat(900)),
    items: fc.option(batch, { freq: 3 }),
  });
  fc.assert(
    fc.property(fc.array(step, { maxLength: 30, size: 'max' }), (steps) => {
      let nowMs = 12_345;
      const filter = createBloom({ mode: 'window', windowMs: 1000, errorRate: EXACT }, nowMs);
      const addedAt = new Map();
      for (const { waitMs, items } of steps) {
        nowMs += waitMs;
        filter.observe(nowMs);
        const remembered = new Set(UNIVERSE.filter((item) => has(filter, [item])[0]));
        for (const item of UNIVERSE) {
          const ageMs = nowMs - (addedAt.get(item) ?? -Infinity);
          if (ageMs <= 1000 || ageMs >= 1500) expect(remembered.has(item)).toBe(ageMs <= 1000);
        }
        if (!items) continue;
        filter.advance(nowMs);
        expect(change(filter, 'add', items)).toEqual(
          items.map((item, index) => !remembered.has(item) && items.indexOf(item) === index),
        );
        for (const item of items) addedAt.set(item, nowMs);
      }
    }),
  );
});

test('a KEEP filter remembers the latest n adds, and forgets by 1.5 n', {
  tags: ['exhaustive'],
}, () => {
  fc.assert(
    fc.property(
      fc.integer({ min: 1, max: 25 }),
      fc.array(batch, { maxLength: 10 }),
      (capacity, batches) => {
        const [filter, single] = range(2, () =>
          createBloom({ mode: 'keep', capacity, errorRate: EXACT }),
        );
        const history = [];
        for (const items of batches) {
          expect(change(filter, 'add', items)).toEqual(
            items.map((item) => change(single, 'add', [item])[0]),
          );
          history.unshift(...items.toReversed());
          for (const item of UNIVERSE) {
            const later = history.includes(item) ? history.indexOf(item) : Infinity;
            if (later < capacity || later >= 1.5 * capacity + 1)
              expect(has(filter, [item])[0]).toBe(later < capacity);
          }
        }
      },
    ),
  );
});

test.each(['window', 'keep'])(
  '%s: twenty windows at capacity stay within the rate, in constant memory',
  (mode) => {
    const capacity = 20_000;
    const filter = createBloom({
      mode,
      capacity,
      windowMs: mode === 'window' ? 1000 : 0,
      layout: 'multiblock32',
    });
    const [usedBytes, absent] = [filter.arrays[0].heap.usedBytes, manyItems(100_000, FIRST_ABSENT)];
    for (let half = 0; half < 40; half++) {
      filter.advance(500 * half);
      // The worst case: each half window sees all of a window's items, half of them new.
      addAll(filter, manyItems(capacity, (half * capacity) / 2));
      expect(shareReported(filter, absent)).toBeLessThan(withSamplingError(0.01, absent.count));
    }
    expect(filter.arrays[0].heap.usedBytes).toBe(usedBytes);
  },
);

test('a burst raises the rate, shows in the estimate, and forgets nothing', () => {
  const filter = createBloom({ mode: 'window', capacity: 1000, windowMs: 1000 });
  const burst = manyItems(4000);
  addAll(filter, burst);
  filter.advance(1000);
  addAll(filter, burst);
  expect(shareReported(filter, burst)).toBe(1);
  expect(runToEnd(estimate(filter)).error > 0.1).toBe(true);
  expect(Math.round(runToEnd(estimate(filter)).items / 1000)).toBe(4);
});

test('when the clock steps back and is then put right, time neither stalls nor jumps', () => {
  const [wall, monotonic] = [manualClock(10_000), manualClock(0)];
  const now = steady(wall, monotonic);
  const readings = [100, -5000, 100, 5200, 60_000].map((stepMs) => {
    wall.nowMs += stepMs;
    monotonic.nowMs += 100;
    return now();
  });
  expect(readings).toEqual([10_100, 10_200, 10_300, 10_400, 70_400]);
});

test.each([1, 2, 3])(
  'the bounds hold through snapshots, replay, idle spells and a clock that steps back (seed %i)',
  async (seed) => {
    const { below, pick } = seeded(seed);
    const WINDOW_MS = 3_600_000;
    // Real time also moves the server's steady clock on, by less than this.
    const SLACK_MS = 60_000;
    const clock = manualClock();
    let running = await startServer({}, { clock });
    await running.client.call(`BF.CREATE k CAPACITY 100 ERROR ${EXACT} WINDOW 3600`);
    const addedAt = new Map();
    let latestMs = clock.nowMs;
    for (let step = 0; step < 60; step++) {
      clock.nowMs += pick([0.05, 0.3, 0.5, 0.7, 9, -0.6]) * WINDOW_MS;
      latestMs = Math.max(latestMs, clock.nowMs);
      if (below(4) === 0) {
        const before = await dumpAll(running.client);
        running.stop(below(2) === 0);
        running = await startServer({ dir: running.dir }, { clock });
        expect(await dumpAll(running.client)).toEqual(before);
      }
      const answers = await running.client.call('BF.MEXISTS k', UNIVERSE);
      for (const [index, item] of UNIVERSE.entries()) {
        const { earliest, latest } = addedAt.get(item) ?? {
          earliest: -Infinity,
          latest: -Infinity,
        };
        if (latestMs - earliest < WINDOW_MS - SLACK_MS) expect(answers[index]).toBe(1);
        if (clock.nowMs - latest > 1.5 * WINDOW_MS + SLACK_MS) expect(answers[index]).toBe(0);
      }
      const items = range(5, () => pick(UNIVERSE));
      await running.client.call('BF.MADD k', items);
      for (const item of items) addedAt.set(item, { earliest: clock.nowMs, latest: latestMs });
    }
  },
);
