// The rates that replies state are the rates that filters have.

import { expect, test } from 'vitest';
import { describePlan, planBloom } from '../../filters/bloom/plan.ts';
import { RedisBloom } from '../../filters/bloom/redis-bloom.ts';
import { estimate } from '../../filters/families/bloom-estimates.ts';
import { buildBloom } from '../../filters/families/build-bloom.ts';
import { layoutNamed } from '../../filters/layouts/index.ts';
import { Heap, runToEnd } from '../../kernel/index.ts';
import { numbered, range } from '../support/random.js';
import { startServer } from '../support/server.js';
import { change, spansOf } from '../support/spans.js';

const ABSENT_ITEMS = spansOf(numbered('stranger', 300_000));

/** The mean, over several filters, of the measured rate divided by the stated one. */
function meanRatio(count, items, build, stated) {
  const heap = new Heap();
  const marks = new Uint8Array(ABSENT_ITEMS.count);
  const ratios = range(count, (index) => {
    const filter = build(heap);
    change(filter, 'add', numbered(`item${index}:`, items));
    filter.lookUp(ABSENT_ITEMS, 0, marks);
    return filter.hits / ABSENT_ITEMS.count / stated(filter);
  });
  return ratios.reduce((sum, ratio) => sum + ratio) / count;
}

function expectNearOne(ratio) {
  expect(ratio).toBeGreaterThan(0.7);
  expect(ratio).toBeLessThan(1.4);
}

test.each([
  ['firestore', 100, 1e-6],
  ['firestore', 10, 1e-3],
  ['guava', 100, 1e-6],
  ['guava', 35, 1e-6],
  ['guava', 10, 1e-4],
  ['guava', 1000, 0.01],
])(
  'a plan for %s with %i items at %f predicts what is measured',
  { tags: ['exhaustive'] },
  (name, capacity, errorRate) => {
    const request = {
      layout: layoutNamed(name),
      capacity,
      errorRate,
      mode: 'overfill',
      expansion: 0,
      hashes: 0,
      stride: 0,
      seed: 0n,
    };
    const plan = planBloom(request);
    expectNearOne(
      meanRatio(
        15,
        capacity,
        (heap) => buildBloom(plan, heap),
        () => describePlan(plan).error,
      ),
    );
  },
);

test("the estimate for a filter of RedisBloom's kind that began small is what is measured", () => {
  const build = (heap) =>
    RedisBloom.create({ errorRate: 1e-4, capacity: 10, expansion: 2, nonScaling: false }, heap);
  expectNearOne(meanRatio(10, 2000, build, (filter) => runToEnd(estimate(filter)).error));
});

test.each(['', ' LAYOUT block64', ' NONSCALING', ' LAYOUT counting'])(
  'a rate that the hash rules out is blamed on the hash%s',
  async (options) => {
    const { client } = await startServer();
    expect(await client.call(`BF.PLAN CAPACITY 1000000 ERROR 1e-14${options}`)).toMatch(
      /^-ERR .*64-bit hash keeps it above/,
    );
    expect(await client.call('BF.PLAN CAPACITY 1099511627776 ERROR 0.001')).toContain('1 TiB');
  },
);
