import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compareCuckoos } from '../../filters/cuckoo/compare.ts';
import { estimateCuckoo } from '../../filters/cuckoo/estimates.ts';
import { NativeCuckoo } from '../../filters/cuckoo/native-cuckoo.ts';
import { planCuckoo } from '../../filters/cuckoo/native-state.ts';
import { RedisCuckoo } from '../../filters/cuckoo/redis-cuckoo.ts';
import { mergeCuckoos } from '../../filters/cuckoo/set-operations.ts';
import { Table } from '../../filters/cuckoo/table.ts';
import { OptionError } from '../../filters/errors.ts';
import { releaseFilter } from '../../filters/filter.ts';
import { Heap, runToEnd } from '../../kernel/index.ts';
import {
  addAll,
  FIRST_ABSENT,
  ITEM_SHAPES,
  manyItems,
  shareReported,
  withSamplingError,
} from '../support/filters.js';
import { numbered, range } from '../support/random.js';
import { bytesOf, change, has, spansOf } from '../support/spans.js';

const heap = new Heap();
const create = (options) =>
  new NativeCuckoo(planCuckoo({ errorRate: 0.01, expansion: 2, ...options }), heap);

test.each(ITEM_SHAPES)(
  'it holds its capacity of %s items at 95%% load, within its rate',
  (shape) => {
    const [items, absent] = [
      manyItems(2 ** 17 + 1, 0, shape),
      manyItems(400_000, FIRST_ABSENT, shape),
    ];
    for (const errorRate of [0.2, 0.01, 1e-4]) {
      const filter = create({ capacity: items.count, errorRate, expansion: 0 });
      expect(addAll(filter, items)).toBe(undefined);
      expect(shareReported(filter, items)).toBe(1);
      const { load, error } = runToEnd(estimateCuckoo(filter));
      expect(load).toBeCloseTo(0.95, 2);
      expect(error).toBeLessThan(errorRate);
      expect(shareReported(filter, absent)).toBeLessThan(withSamplingError(error, absent.count));
    }
  },
);

test('small filters hold their capacity too', { tags: ['exhaustive'] }, () => {
  for (let capacity = 1; capacity <= 1500; capacity++) {
    const filter = create({ capacity, expansion: 0 });
    expect(addAll(filter, manyItems(capacity, 2000 * capacity))).toBeUndefined();
    releaseFilter(filter);
  }
});

test.each([1, 2, 3])('growing by %i, it keeps within its rate', (expansion) => {
  const filter = create({ capacity: 3000, expansion });
  const [items, absent] = [manyItems(60_000), manyItems(300_000, FIRST_ABSENT)];
  expect(addAll(filter, items)).toBe(undefined);
  expect(shareReported(filter, items)).toBe(1);
  expect(filter.layers > 3).toBe(true);
  expect(shareReported(filter, absent)).toBeLessThan(0.01);
});

test('one item a thousand times ends in a refusal, in little memory', () => {
  const filter = create({ capacity: 64 });
  expect(change(filter, 'insert', Array(1000).fill('same'), {}).at(-1)).toBe('refused');
  expect(filter.tables.at(-1).buckets).toBe(filter.buckets);
});

test('at any width, no live item is lost, and the kernel agrees with the plain count', {
  tags: ['exhaustive'],
}, () => {
  const options = fc.record({
    capacity: fc.integer({ min: 1, max: 40 }),
    errorRate: fc.constantFrom(0.5, 0.01, 1e-5, 4e-9),
    expansion: fc.nat(3),
  });
  const step = fc.record({
    action: fc.constantFrom('insert', 'insert', 'delete', 'compact'),
    numbers: fc.array(fc.nat(400), { maxLength: 70, size: 'max' }),
  });
  const asked = numbered('', 600);
  fc.assert(
    fc.property(options, fc.array(step, { maxLength: 15, size: 'max' }), (shape, steps) => {
      const filter = create(shape);
      const live = [];
      for (const { action, numbers } of steps) {
        if (action === 'compact') runToEnd(filter.compact());
        if (action === 'delete')
          expect(
            change(
              filter,
              'delete',
              numbers.flatMap((number) => live.splice(number % (live.length || 1), 1)),
            ),
          ).not.toContain(false);
        if (action === 'insert')
          live.push(
            ...change(filter, 'insert', numbers.map(String), {}).flatMap((outcome, index) =>
              outcome === true ? [`${numbers[index]}`] : [],
            ),
          );
        expect(has(filter, live).includes(false)).toBe(false);
        expect(filter.items).toEqual(live.length);
      }
      expect(has(filter, asked)).toEqual(
        filter.count(spansOf(asked), 0, new Uint8Array(600)).map(Boolean),
      );
      releaseFilter(filter);
    }),
    { numRuns: 60 },
  );
});

test('union and subtraction keep every item they should, or refuse and leave nothing behind', () => {
  const makers = [
    () => create({ capacity: 40, errorRate: 0.1 }),
    () => create({ capacity: 60, expansion: 0 }),
    ...[1, 2].map(
      (expansion) => () =>
        RedisCuckoo.create({ capacity: 64, bucketSize: 2, maxIterations: 20, expansion }, heap),
    ),
  ];
  const tally = { merged: 0, refused: 0 };
  fc.assert(
    fc.property(
      fc.constantFrom(...makers),
      fc.nat(150),
      fc.nat(60),
      fc.nat(),
      (make, leftCount, rightCount, salt) => {
        const before = heap.usedBytes;
        const [a, b] = [make(), make()];
        const stored = (filter, items) =>
          items.filter((item) => change(filter, 'insert', [item], { maxLayers: 32 })[0] === true);
        const [left, right] = [
          stored(a, numbered(`${salt}a`, leftCount)),
          stored(b, numbered(`${salt}b`, rightCount)),
        ];
        const made = [a, b];
        try {
          made.push(runToEnd(mergeCuckoos('UNION', [a, b], heap, 32)));
          const union = made[2];
          expect(has(union, [...left, ...right]).includes(false)).toBe(false);
          expect(union.items).toEqual(left.length + right.length);
          expect(runToEnd(compareCuckoos(b, union, heap))).toMatchObject({
            subset: true,
            equal: left.length === 0,
          });
          made.push(runToEnd(mergeCuckoos('SUBTRACT', [union, b], heap, 32)));
          expect(has(made[3], left)).not.toContain(false);
          expect(runToEnd(compareCuckoos(made[3], a, heap)).superset).toBe(true);
          expect(change(union, 'delete', left)).not.toContain(false);
          expect(has(union, right)).not.toContain(false);
          tally.merged++;
        } catch (error) {
          if (!(error instanceof OptionError && made.length === 2)) throw error;
          tally.refused++;
        }
        for (const filter of made) releaseFilter(filter);
        expect(heap.usedBytes).toBe(before);
      },
    ),
    { numRuns: 300 },
  );
  expect(tally.merged > 100).toBe(true);
  expect(tally.refused > 10).toBe(true);
});

test.each([0.1, 0.003, 1e-8])(
  'the kernel places and evicts as the general code does, at a rate of %d',
  (errorRate) => {
    const state = planCuckoo({ capacity: 300, errorRate, expansion: 0 });
    const [fast, general] = range(2, () => new NativeCuckoo(state, new Heap()));
    const { place, placeByEviction } = Table.prototype;
    Object.assign(general.tables[0], { place, placeByEviction });
    const outcomes = [fast, general].map((filter) => [
      change(filter, 'insert', numbered('item', 420), {}),
      bytesOf(filter.arrays[0]),
    ]);
    expect(outcomes[0][0]).toContain('refused');
    expect(outcomes[0]).toEqual(outcomes[1]);
  },
);
