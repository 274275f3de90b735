import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { describePlan } from '../../filters/bloom/plan.ts';
import { estimate } from '../../filters/families/bloom-estimates.ts';
import { releaseFilter } from '../../filters/filter.ts';
import { layoutNamed } from '../../filters/layouts/index.ts';
import { runToEnd } from '../../kernel/index.ts';
import { CHUNK_BYTES, FrozenArray } from '../../storage/frozen/frozen-array.ts';
import { UndoAccount } from '../../storage/frozen/undo-account.ts';
import {
  addAll,
  BIT_LAYOUTS,
  createBloom,
  FIRST_ABSENT,
  ITEM_SHAPES,
  manyItems,
  planOf,
  shareReported,
  withSamplingError,
} from '../support/filters.js';
import { getBit, nativeCells, setBit } from '../support/models.js';
import { numbered } from '../support/random.js';
import { bytesOf, change, has } from '../support/spans.js';

const LOOKUPS = 400_000;
const absent = Object.fromEntries(
  ITEM_SHAPES.map((shape) => [shape, manyItems(LOOKUPS, FIRST_ABSENT, shape)]),
);

describe.each(BIT_LAYOUTS)('%s', (layout) => {
  const { maxHashes, windowBytes } = layoutNamed(layout);

  test('the kernel agrees with a plain model, for any hashes, stride and seed', () => {
    const options = fc.record({
      hashes: fc.integer({ min: 1, max: maxHashes }),
      bits: fc.integer({ min: 1, max: 20_000 }),
      stride: fc.nat(70),
      seed: fc.bigInt({ min: 0n, max: 2n ** 64n - 1n }),
    });
    const items = fc.array(fc.oneof(fc.nat(30).map(String), fc.uint8Array({ maxLength: 30 })), {
      maxLength: 50,
      size: 'max',
    });
    fc.assert(
      fc.property(options, items, items, ({ stride, ...rest }, added, asked) => {
        const filter = createBloom({
          ...rest,
          layout,
          stride: Math.min(stride, windowBytes(rest.hashes)),
        });
        const [{ shape, array }] = filter.layers;
        const bytes = Buffer.alloc(array.length);
        const cells = (item) => nativeCells(layout, item, shape, rest.seed);
        const isIn = (item) => cells(item).every((bit) => getBit(bytes, bit));
        const outcomes = added.map((item) => {
          const isNew = !isIn(item);
          for (const bit of cells(item)) setBit(bytes, bit);
          return isNew;
        });
        expect(change(filter, 'add', added)).toEqual(outcomes);
        expect(bytesOf(array)).toEqual(bytes);
        expect(has(filter, asked)).toEqual(asked.map(isIn));
      }),
      { numRuns: 60 },
    );
  });

  test('five billion items fit, over several segments', { tags: ['exhaustive'] }, () => {
    const filter = createBloom({ layout, capacity: 5e9 });
    const [{ shape, array }] = filter.layers;
    const items = numbered('item', 300);
    expect(change(filter, 'add', items)).not.toContain(false);
    const bits = items.flatMap((item) => nativeCells(layout, item, shape, 0n));
    expect(Math.max(...bits) / 8).toBeGreaterThan(2 ** 32);
    expect(bits.every((bit) => (array.get(Math.floor(bit / 8)) >> (bit % 8)) & 1)).toBe(true);
    expect(has(filter, items).includes(false)).toBe(false);
    expect(has(filter, numbered('other', 300)).includes(true)).toBe(false);
    releaseFilter(filter);
  });

  test('a snapshot sees none of the bits that are set after it began', () => {
    const filter = createBloom({ layout, capacity: 600_000, stride: windowBytes(1) > 0 ? 3 : 0 });
    addAll(filter, manyItems(100_000));
    const before = bytesOf(filter.arrays[0]);
    const frozen = new FrozenArray(filter.arrays[0], new UndoAccount());
    addAll(filter, manyItems(5000, FIRST_ABSENT));
    const chunks = Array.from(frozen.chunks(new Uint8Array(CHUNK_BYTES)), (chunk) =>
      Buffer.from(chunk),
    );
    expect(Buffer.concat(chunks).equals(before)).toBe(true);
    expect(bytesOf(filter.arrays[0]).equals(before)).toBe(false);
  });

  test.each(ITEM_SHAPES)(
    'full of %s items, and after growing, it is within its rate',
    { tags: ['exhaustive'] },
    (shape) => {
      const nearPowerOfTwo = Math.round(
        (2 ** 20 * 1e5) / describePlan(planOf({ layout, capacity: 1e5 })).bits,
      );
      const cases = [
        { capacity: nearPowerOfTwo, mode: 'refuse' },
        { capacity: 1024, mode: 'refuse', errorRate: 0.002 },
        { capacity: 65_536, mode: 'refuse', errorRate: 0.1, stride: windowBytes(1) > 0 ? 3 : 0 },
        { capacity: 1000, mode: 'grow', count: 63_000 },
      ];
      for (const { count, ...options } of cases) {
        const filter = createBloom({ layout, ...options });
        const items = manyItems(count ?? options.capacity, 0, shape);
        expect(addAll(filter, items)).toBe(undefined);
        expect(shareReported(filter, items)).toBe(1);
        expect(shareReported(filter, absent[shape])).toBeLessThan(
          withSamplingError(filter.errorRate, LOOKUPS),
        );
      }
    },
  );

  test('estimates from its bits are within 2% for items and 15% for the rate, even when overfilled', {
    tags: ['exhaustive'],
  }, () => {
    const filter = createBloom({
      layout,
      capacity: 500_000,
      stride: layout.endsWith('64') ? 1 : 0,
    });
    for (const count of [500_000, 1_000_000]) {
      addAll(filter, manyItems(count));
      const { items, error } = runToEnd(estimate(filter));
      expect(Math.abs(items / count - 1)).toBeLessThan(0.02);
      expect(Math.abs(error / shareReported(filter, absent.sequential) - 1)).toBeLessThan(0.15);
    }
  });
});

// Boost.Bloom's published rates, in percent, at 8, 12, 16 and 20 bits an item.
test.each([
  ['classic', 0, [2.1566, 0.3146, 0.0456, 0.0066]],
  ['block64', 0, [3.3462, 1.031, 0.4035, 0.1879]],
  ['block64', 1, [3.0448, 0.8244, 0.2885, 0.1185]],
  ['multiblock32', 0, [2.7234, 0.5407, 0.1174, 0.0277]],
  ['multiblock32', 1, [2.4625, 0.4428, 0.0866, 0.018]],
  ['multiblock64', 0, [2.4515, 0.4244, 0.0776, 0.0148]],
  ['multiblock64', 1, [2.3208, 0.3758, 0.0641, 0.012]],
])(
  '%s with stride %i is at most 10%% above the published rates',
  { tags: ['exhaustive'] },
  (layout, stride, percents) => {
    const [items, lookups] = [manyItems(200_000), manyItems(3e6, FIRST_ABSENT)];
    for (const [index, percent] of percents.entries()) {
      const filter = createBloom({
        layout,
        stride,
        capacity: items.count,
        bits: (8 + 4 * index) * items.count,
      });
      addAll(filter, items);
      expect(shareReported(filter, lookups)).toBeLessThan(
        withSamplingError((1.1 * percent) / 100, lookups.count),
      );
    }
  },
);

test('a tiny filter reaches a tiny rate without growing large', () => {
  const filter = createBloom({ capacity: 10, errorRate: 1e-9 });
  addAll(filter, manyItems(10));
  expect(filter.bits < 700).toBe(true);
  expect(shareReported(filter, absent.sequential)).toBe(0);
});
