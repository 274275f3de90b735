import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { FormatError, UnsupportedError } from '../../filters/errors.ts';
import { bloomFromHeader } from '../../filters/families/build-bloom.ts';
import { arrayBytes, releaseFilter } from '../../filters/filter.ts';
import { FuseDraft } from '../../filters/fuse/draft.ts';
import { describeFuse, planFuse } from '../../filters/fuse/state.ts';
import { Heap, OutOfMemoryError, PRESENT, runToEnd } from '../../kernel/index.ts';
import {
  addAll,
  FIRST_ABSENT,
  ITEM_SHAPES,
  manyItems,
  shareReported,
  withSamplingError,
} from '../support/filters.js';
import { isInFuse } from '../support/models.js';
import { numbered, range, seeded } from '../support/random.js';
import { bytesOf, spansOf } from '../support/spans.js';

function draftOf(batches, request, heap = new Heap()) {
  const draft = new FuseDraft(planFuse({ errorRate: 0.01, ...request }), heap);
  for (const items of batches) expect(addAll(draft, items)).toBeUndefined();
  draft.seal();
  return draft;
}

function build(batches, request, heap) {
  const draft = draftOf(batches, request, heap);
  runToEnd(draft.build.steps());
  const filter = draft.finish();
  releaseFilter(draft);
  return filter;
}

const contentsOf = (filter) =>
  Buffer.concat([filter.header(), ...filter.arrays.map(bytesOf)]).toString('latin1');

test('every small set is found whole, at any rate, in the bytes that its plan gives', () => {
  const { fraction, below } = seeded(1);
  for (const count of [...range(20), ...range(25, () => below(20_000))]) {
    const request = { errorRate: 10 ** (-0.05 - 8.9 * fraction()), seed: BigInt(below(99)) };
    const items = manyItems(count, below(1e6));
    const filter = build([items], request);
    expect([filter.items, count > 0 ? shareReported(filter, items) : 1]).toEqual([count, 1]);
    expect(arrayBytes(filter)).toBe(describeFuse(request, count).bytes);
    expect(filter.fuseRate).toBeLessThanOrEqual(request.errorRate);
  }
});

test('a fuse of no items reports none', () => {
  expect(shareReported(build([]), manyItems(10_000))).toBe(0);
});

test.each([0.3, 0.01, 2 ** -8, 1e-9])(
  'at %d, it returns what the format describes',
  (errorRate) => {
    const items = numbered('item', 3000);
    const filter = build([spansOf(items.slice(0, 1500))], { errorRate, seed: 5n });
    const [marks, bytes] = [new Uint8Array(items.length), bytesOf(filter.arrays[0])];
    filter.lookUp(spansOf(items), 0, marks);
    expect(items.map((item) => isInFuse(item, 5n, filter.fuseShape, bytes))).toEqual(
      Array.from(marks, (mark) => mark === PRESENT),
    );
  },
);

test('the bits depend on the set alone, and not on order or repeats', () => {
  const [a, b, c] = [manyItems(70_000), manyItems(900, 70_000), manyItems(1, 70_900)];
  const repeated = build([c, b, a, ...range(300, () => b), c, a]);
  expect(repeated.items).toBe(70_901);
  expect(contentsOf(repeated) === contentsOf(build([a, b, c]))).toBe(true);
});

// A log holds only the items, so every release must build the same bits from them.
test.each([
  [20_000, '5ef15e83ff9012ce'],
  [900_000, 'b87dae606aec3168'],
])('a fuse of %i items has the bits that version 1 gave it', (count, digest) => {
  const contents = contentsOf(build([manyItems(count)]));
  expect(createHash('sha256').update(contents).digest('hex').slice(0, 16)).toBe(digest);
});

test('a seed that fails is followed by the next', () => {
  const seeds = range(40, (first) => bytesOf(build([manyItems(20, 20 * first)]).arrays[0])[0]);
  expect(Math.min(...seeds)).toBe(0);
  expect(Math.max(...seeds)).toBeGreaterThan(0);
});

test.each(ITEM_SHAPES)('with as many adds again, %s items keep the rate', (shape) => {
  for (const errorRate of [0.1, 0.01, 0.003]) {
    const [fused, later] = [manyItems(20_000, 0, shape), manyItems(20_000, 20_000, shape)];
    const filter = build([fused], { errorRate });
    expect(addAll(filter, later)).toBeUndefined();
    expect([fused, later].map((items) => shareReported(filter, items))).toEqual([1, 1]);
    const rate = shareReported(filter, manyItems(200_000, FIRST_ABSENT, shape));
    expect(rate).toBeLessThan(withSamplingError(errorRate, 200_000));
    // A fuse that was larger than it needs to be would pass the check above.
    expect(rate).toBeGreaterThan(0.8 * errorRate);
  }
});

test('several pieces are within 15% of the bound, and 12 bytes an item to build', {
  tags: ['exhaustive'],
}, () => {
  const [count, heap] = [3_000_000, new Heap()];
  const items = manyItems(count);
  const draft = draftOf([items], { errorRate: 2 ** -8, mode: 'refuse' }, heap);
  let peakBytes = 0;
  for (const _ of draft.build.steps()) peakBytes = Math.max(peakBytes, heap.usedBytes);
  const filter = draft.finish();
  releaseFilter(draft);
  expect(filter.fuseShape.pieces).toBe(5);
  expect(filter.bits / count).toBeLessThan(1.15 * 8);
  expect((peakBytes - heap.usedBytes) / count).toBeLessThan(12);
  expect(shareReported(filter, items)).toBe(1);
  expect(shareReported(filter, manyItems(1e6, FIRST_ABSENT))).toBeLessThan(
    withSamplingError(2 ** -8, 1e6),
  );
  releaseFilter(filter);
  expect(heap.usedBytes).toBe(0);
});

test('a build that is given up at any step frees all that it took', () => {
  for (let steps = 0, isDone = false; !isDone; steps++) {
    const heap = new Heap();
    const draft = draftOf([manyItems(20_000)], {}, heap);
    const work = draft.build.steps();
    for (const _ of range(steps)) isDone = work.next().done;
    releaseFilter(draft);
    expect(heap.usedBytes, `after ${steps} steps`).toBe(0);
  }
});

test('a header with any byte changed is refused, or gives a filter that can be used', () => {
  const { below } = seeded(2);
  const items = manyItems(600);
  const heap = new Heap(2 ** 24);
  let refused = 0;
  for (const header of [build([items]).header(), draftOf([items]).header()]) {
    for (const turn of range(8 * header.length)) {
      const changed = Buffer.from(header);
      changed[turn % header.length] ^= 1 << below(8);
      try {
        const filter = bloomFromHeader(changed, heap);
        shareReported(filter, items);
        if (!addAll(filter, items)) expect(shareReported(filter, items)).toBe(1);
        releaseFilter(filter);
      } catch (error) {
        const kinds = [FormatError, UnsupportedError, OutOfMemoryError];
        if (!kinds.some((kind) => error instanceof kind)) throw error;
        refused++;
      }
    }
  }
  expect(refused).toBeGreaterThan(100);
});

test.each([
  { segments: 2 },
  { segmentCells: 0 },
  { width: 0 },
  { width: 32, wideSegments: 1 },
  { pieces: 2 },
  { wideSegments: 999 },
])('a header with %o is refused', (change) => {
  const filter = build([manyItems(600)]);
  filter.fuseShape = { ...filter.fuseShape, wideSegments: 0, ...change };
  expect(() => bloomFromHeader(filter.header(), new Heap())).toThrow('shape is malformed');
});
