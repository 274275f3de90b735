import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  addAll,
  createBloom,
  FIRST_ABSENT,
  manyItems,
  shareReported,
  withSamplingError,
} from '../support/filters.js';
import { nativeCells } from '../support/models.js';
import { numbered, range, seeded } from '../support/random.js';
import { startServer } from '../support/server.js';
import { bytesOf, change, has, spansOf } from '../support/spans.js';

test('counters agree with a plain model, and stick at 15', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(12).map(String), { maxLength: 150, size: 'max' }), (items) => {
      const filter = createBloom({ layout: 'counting', bits: 256, hashes: 3 });
      const counters = Array(64).fill(0);
      for (const cell of items.flatMap((item) =>
        nativeCells('counting', item, filter.layers[0].shape, 0n),
      ))
        counters[cell]++;
      change(filter, 'add', items);
      expect([...bytesOf(filter.arrays[0])].flatMap((byte) => [byte & 15, byte >> 4])).toEqual(
        counters.map((count) => Math.min(count, 15)),
      );
    }),
  );
});

test('deleting added items never makes another absent, through saturation and growth', {
  tags: ['exhaustive'],
}, () => {
  const step = fc.record({
    deletes: fc.boolean(),
    numbers: fc.array(fc.oneof(fc.nat(3), fc.nat(200)), { maxLength: 60, size: 'max' }),
  });
  const options = fc.record({
    capacity: fc.integer({ min: 1, max: 30 }),
    errorRate: fc.constantFrom(0.5, 0.05),
    mode: fc.constantFrom('grow', 'refuse', 'overfill'),
  });
  fc.assert(
    fc.property(options, fc.array(step, { maxLength: 20, size: 'max' }), (shape, steps) => {
      const filter = createBloom({ ...shape, layout: 'counting' });
      const live = [];
      for (const { deletes, numbers } of steps) {
        if (deletes) {
          change(
            filter,
            'delete',
            numbers.flatMap((number) => live.splice(number % (live.length || 1), 1)),
          );
        } else {
          const outcomes = change(filter, 'add', numbers.map(String));
          live.push(...numbers.map(String).filter((_, index) => outcomes[index] !== 'refused'));
        }
        expect(has(filter, live)).not.toContain(false);
        const counts = filter.count(spansOf(live), 0, new Uint8Array(live.length));
        expect(
          live.every(
            (item, index) =>
              counts[index] >= Math.min(15, live.filter((other) => other === item).length),
          ),
        ).toBe(true);
      }
    }),
  );
});

test('it is within its rate after growing, and all but empty after deleting everything', () => {
  const filter = createBloom({ layout: 'counting', capacity: 2000, mode: 'grow' });
  const [items, absent] = [manyItems(30_000), manyItems(200_000, FIRST_ABSENT)];
  addAll(filter, items);
  expect(shareReported(filter, absent)).toBeLessThan(withSamplingError(0.01, absent.count));
  filter.delete(items, 0, new Uint8Array(items.count));
  expect(shareReported(filter, items)).toBeLessThan(0.01);
});

test('no added item becomes absent through snapshots and replay', async () => {
  const { below, pick } = seeded(4);
  let running = await startServer();
  await running.client.call('BF.CREATE k CAPACITY 20 ERROR 0.1 LAYOUT counting');
  const live = [];
  for (let round = 0; round < 20; round++) {
    const added = range(40, () => pick(numbered('', 300)));
    live.push(...added);
    const deleted = range(30, () => live.splice(below(live.length), 1)[0]);
    await running.client.pipeline([
      ...added.map((item) => ['BF.ADD', 'k', item]),
      ['BF.DEL', 'k', ...deleted],
    ]);
    running.stop(below(3) === 0);
    running = await startServer({ dir: running.dir });
    expect(await running.client.call('BF.MEXISTS k', live)).not.toContain(0);
  }
});
