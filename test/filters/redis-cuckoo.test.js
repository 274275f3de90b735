import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RedisCuckoo } from '../../filters/cuckoo/redis-cuckoo.ts';
import { releaseFilter } from '../../filters/filter.ts';
import { Heap, runToEnd } from '../../kernel/index.ts';
import { murmur } from '../support/models.js';
import { numbered } from '../support/random.js';
import { bytesOf, change, has, spansOf } from '../support/spans.js';

const heap = new Heap();

test('no mix of inserts, failed inserts, deletes, growth and compaction loses a live item', () => {
  const options = fc.record({
    capacity: fc.integer({ min: 8, max: 64 }),
    bucketSize: fc.integer({ min: 1, max: 4 }),
    maxIterations: fc.constantFrom(1, 5, 50),
    expansion: fc.constantFrom(0, 1, 2, 3),
  });
  const step = fc.record({
    action: fc.constantFrom('insert', 'insert', 'insertnx', 'delete', 'compact'),
    numbers: fc.array(fc.nat(150), { minLength: 1, maxLength: 50, size: 'max' }),
  });
  fc.assert(
    fc.property(options, fc.array(step, { maxLength: 25, size: 'max' }), (shape, steps) => {
      const filter = RedisCuckoo.create(shape, heap);
      const live = [];
      for (const { action, numbers } of steps) {
        if (action === 'compact') {
          runToEnd(filter.compact());
        } else if (action === 'delete') {
          const doomed = numbers.flatMap((number) => live.splice(number % (live.length || 1), 1));
          expect(change(filter, 'delete', doomed)).not.toContain(false);
        } else {
          const items = numbers.map(String);
          const outcomes = change(filter, 'insert', items, {
            unlessPresent: action === 'insertnx',
            maxLayers: 5,
          });
          live.push(...items.filter((_, index) => outcomes[index] === true));
        }
        expect(has(filter, live)).not.toContain(false);
        const used = filter.arrays.flatMap((array) => [...bytesOf(array)]).filter(Boolean).length;
        expect(filter.items).toEqual(live.length);
        expect(used).toEqual(live.length);
      }
      releaseFilter(filter);
    }),
  );
  expect(heap.usedBytes).toBe(0);
});

test('a refused insert leaves every byte as it was', () => {
  const filter = RedisCuckoo.create(
    { capacity: 64, bucketSize: 2, maxIterations: 30, expansion: 0 },
    heap,
  );
  let refusals = 0;
  for (const item of numbered('item', 200)) {
    const before = bytesOf(filter.arrays[0]);
    if (change(filter, 'insert', [item], { maxLayers: 1 })[0] !== 'refused') continue;
    refusals++;
    expect(bytesOf(filter.arrays[0])).toEqual(before);
  }
  expect(refusals).toBeGreaterThan(100);
});

test('a layer of 2^32 buckets puts each fingerprint where its hash says', () => {
  const header = Buffer.alloc(38);
  header.writeBigUInt64LE(2n ** 32n, 8);
  for (const at of [24, 32, 34]) header[at] = 1;
  const filter = RedisCuckoo.fromHeader(header, heap);
  const items = numbered('item', 100);
  change(filter, 'insert', items, { maxLayers: 2 });
  for (const hash of items.map((item) => murmur(item, 0n))) {
    expect(filter.arrays[0].get(Number(hash % 2n ** 32n))).toBe(Number(hash % 255n) + 1);
  }
  expect(filter.count(spansOf([items[0], 'other']), 0, new Uint8Array(2))).toEqual([1, 0]);
  releaseFilter(filter);
});
