import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RedisBloom } from '../../filters/bloom/redis-bloom.ts';
import { FormatError } from '../../filters/errors.ts';
import { releaseFilter } from '../../filters/filter.ts';
import { Heap } from '../../kernel/index.ts';
import { CHUNK_BYTES, FrozenArray } from '../../storage/frozen/frozen-array.ts';
import { UndoAccount } from '../../storage/frozen/undo-account.ts';
import { BloomModel, classicBits } from '../support/models.js';
import { numbered } from '../support/random.js';
import { bytesOf, change, has } from '../support/spans.js';

const heap = new Heap();
const create = (options, within = heap) =>
  RedisBloom.create(
    { errorRate: 0.01, capacity: 100, expansion: 2, nonScaling: false, ...options },
    within,
  );

function expectAgreement(options, batches) {
  const [filter, model] = [create(options), new BloomModel(options)];
  for (const batch of batches) {
    expect(has(filter, batch)).toEqual(batch.map((item) => model.has(item)));
    expect(change(filter, 'add', batch)).toEqual(batch.map((item) => model.add(item)));
  }
  expect(filter.layers.map(({ added, array }) => [added, bytesOf(array)])).toEqual(
    model.layers.map(({ items, bytes }) => [items, bytes]),
  );
  releaseFilter(filter);
}

test('batches give the same results and set the same bits as one item at a time', () => {
  const options = fc.record({
    errorRate: fc.constantFrom(0.9, 0.1, 0.01, 1e-6),
    capacity: fc.integer({ min: 3, max: 60 }),
    expansion: fc.integer({ min: 0, max: 3 }),
    nonScaling: fc.boolean(),
  });
  const item = fc.oneof(fc.nat(40).map(String), fc.uint8Array({ maxLength: 40 }));
  const batches = fc.array(fc.array(item, { minLength: 1, maxLength: 60, size: 'max' }), {
    maxLength: 4,
  });
  fc.assert(fc.property(options, batches, expectAgreement));
  const singles = fc.array(fc.tuple(item), { maxLength: 60, size: 'max' });
  fc.assert(fc.property(options, singles, expectAgreement));
});

test.each([
  ['grows', false],
  ['fills', true],
])('a filter that %s in the second of several kernel batches agrees too', (_, nonScaling) => {
  const items = [...numbered('a', 900), ...numbered('a', 900, 450)];
  expectAgreement({ errorRate: 0.01, capacity: 700, expansion: 1, nonScaling }, [items]);
});

test('batches also agree for items larger than the kernel takes at once, and for a thousand hashes', () => {
  const items = ['a', 'x'.repeat(70_000), 'y'.repeat(70_001), 'z'.repeat(200_003), 'b', 'a'];
  expectAgreement({ errorRate: 1e-300, capacity: 4, expansion: 2, nonScaling: false }, [
    items,
    ['c'],
    ['c'],
  ]);
});

test('a snapshot sees none of the items that are added one by one after it began', () => {
  const filter = create({ capacity: 1000 });
  const before = bytesOf(filter.arrays[0]);
  const frozen = new FrozenArray(filter.arrays[0], new UndoAccount());
  for (const item of numbered('item', 20)) expect(change(filter, 'add', [item])).toEqual([true]);
  const [chunk] = Array.from(frozen.chunks(new Uint8Array(CHUNK_BYTES)), (bytes) =>
    Buffer.from(bytes),
  );
  expect(chunk).toEqual(before);
});

test.each([
  ['2^32 bits', 0.01, 500_000_000, 2 ** 29],
  ['4 GiB', 1e-7, 2 ** 30, 2 ** 32],
])('a filter past %s sets the right bits', (_, errorRate, capacity, pastBytes) => {
  const filter = create({ errorRate, capacity });
  const [{ array, shape }] = filter.layers;
  const items = numbered('item', 300);
  const alone = items.slice(0, 20);
  expect(alone.flatMap((item) => change(filter, 'add', [item]))).not.toContain(false);
  expect(change(filter, 'add', [...items, ...items])).toEqual([
    ...items.map((item) => !alone.includes(item)),
    ...items.map(() => false),
  ]);
  expect(items.flatMap((item) => has(filter, [item]))).not.toContain(false);

  const bits = items.flatMap((item) => classicBits(item, shape.bits, shape.hashes));
  expect(Math.max(...bits) / 8).toBeGreaterThan(pastBytes);
  expect(bits.every((bit) => (array.get(Math.floor(bit / 8)) >> (bit % 8)) & 1)).toBe(true);
  expect(filter.items).toBe(300);
  expect(has(filter, items).includes(false)).toBe(false);
  expect(has(filter, numbered('other', 300)).includes(true)).toBe(false);

  // One missing bit, in whichever segment, rules its item out.
  for (let item = 0; item < 50; item++) array.set(Math.floor(bits[item * shape.hashes] / 8), 0);
  expect(has(filter, items.slice(0, 50))).not.toContain(true);
  expect(alone.flatMap((item) => has(filter, [item]))).not.toContain(true);
  releaseFilter(filter);
});

test('a filter that cannot get memory refuses the new items and keeps the old', () => {
  const small = new Heap(1000);
  const filter = create({}, small);
  const items = numbered('item', 150);
  const outcomes = change(filter, 'add', items);
  expect(filter.items).toBe(100);
  expect(outcomes.at(-1)).toBe('refused');
  expect(has(filter, items)).toEqual(outcomes.map((outcome) => outcome !== 'refused'));
  small.limitBytes = 1e6;
  expect(change(filter, 'add', items)).not.toContain('refused');
});

test("an old filter's layers stay powers of two, as RedisBloom makes them", () => {
  const header = create({ capacity: 11 }).header();
  header.writeUInt32LE(4, 12);
  header[72] = 6;
  const filter = RedisBloom.fromHeader(header, heap);
  change(filter, 'add', numbered('', 300));
  expect(filter.layers.map(({ shape, added }) => [shape.bits, shape.capacity, added])).toEqual([
    [64, 11, 11],
    [512, 41, 41],
    [2048, 147, 147],
    [8192, 533, 49],
  ]);
});

test('a header with any byte changed is refused, or makes a filter that forgets nothing', () => {
  const small = new Heap(1e7);
  fc.assert(
    fc.property(fc.nat(72), fc.nat(255), (at, byte) => {
      const header = create({}).header();
      header[at] = byte;
      let filter;
      try {
        filter = RedisBloom.fromHeader(header, small);
      } catch (error) {
        expect(error).toBeInstanceOf(FormatError);
        return;
      }
      const items = numbered('item', 20);
      const outcomes = change(filter, 'add', items);
      expect(has(filter, items)).toEqual(outcomes.map((outcome) => outcome !== 'refused'));
      releaseFilter(filter);
    }),
    { numRuns: 1000 },
  );
  expect(small.usedBytes).toBe(0);
});
