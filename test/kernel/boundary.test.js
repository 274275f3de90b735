import { expect, test } from 'vitest';
import * as memoryMap from '../../kernel/boundary/memory-map.ts';
import { addToArray, Heap, hashBatch, lookUpInArray } from '../../kernel/index.ts';
import { checkMemoryMap } from '../../kernel/tooling/check-memory-map.js';
import { spansOf } from '../support/spans.js';

test.each([
  [{ MARKS_BYTES: memoryMap.MARKS_BYTES + 1 }, 'MARKS_AT overlaps HASHES_AT'],
  [{ NEW_AT: memoryMap.HASHES_AT + 16, NEW_BYTES: 16 }, 'HASHES_AT overlaps NEW_AT'],
  [{ NEW_AT: memoryMap.PAYLOAD, NEW_BYTES: 16 }, 'NEW_AT reaches 16 bytes into the payload'],
  [{ NEW_AT: 0 }, 'NEW_AT has no size'],
  [{ NEW_AT: 8, NEW_BYTES: 8 }, 'NEW_AT is not aligned'],
])('the build refuses a memory map with %j', (change, message) => {
  expect(() => checkMemoryMap({ ...memoryMap, ...change })).toThrow(message);
});

const hash = (kernel, items, origin, seed) => kernel.seededHash(items, origin, seed);
const batchOf = (...items) => hashBatch(spansOf(items), 0, new Uint8Array(items.length), hash);
const GEOMETRY = { bits: 512, hashes: 3, stride: 0 };

test('a batch cannot be used once the next has been hashed', () => {
  const array = new Heap().allocate(64);
  const [stale, latest] = [batchOf('a', 'b'), batchOf('c')];
  expect(addToArray(latest, array, (kernel) => kernel.classic, GEOMETRY)).toBe(1);
  expect(() => lookUpInArray(stale, array, (kernel) => kernel.classic, GEOMETRY)).toThrow(
    'invariant',
  );
});

test("an array cannot be released twice, or written past its end into its neighbour's bytes", () => {
  const array = new Heap().allocate(64);
  expect(() => array.write(60, new Uint8Array(5))).toThrow('invariant');
  array.release();
  expect(() => array.release()).toThrow('invariant');
});

test('a probe that would overflow its scratch traps', () => {
  const geometry = { bits: 1 << 20, hashes: 65, stride: 8 };
  const array = new Heap().allocate(geometry.bits / 8);
  expect(() => addToArray(batchOf('a'), array, (kernel) => kernel.multiblock64, geometry)).toThrow(
    'unreachable',
  );
});
