import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { crc64, Heap, OutOfMemoryError } from '../../kernel/index.ts';
import { range } from '../support/random.js';
import { bytesOf } from '../support/spans.js';

test('CRC-64 agrees with the bit-by-bit definition, in one call or two', () => {
  const plain = (bytes) =>
    bytes.reduce((before, byte) => {
      let crc = before ^ BigInt(byte);
      for (let bit = 0; bit < 8; bit++) crc = (crc >> 1n) ^ (crc & 1n ? 0x95ac9329ac4bc9b5n : 0n);
      return crc;
    }, 0n);
  expect(crc64(Buffer.from('123456789'))).toBe(0xe9c6d914c4b8d9can);
  for (const length of [4731, 4732, 4749, 65_536, 70_001, 140_000]) {
    const bytes = Uint8Array.from({ length }, (_, index) => Math.sin(index) * 1e6);
    expect(crc64(bytes.subarray(3), crc64(bytes.subarray(0, 3)))).toBe(plain(bytes));
  }
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 100, size: 'max' }), fc.nat(100), (bytes, cut) => {
      expect(crc64(bytes.subarray(cut), crc64(bytes.subarray(0, cut)))).toBe(plain(bytes));
    }),
  );
});

test('arrays start as zeros, never overlap, and give back all that they took', () => {
  const step = fc.record({
    length: fc.oneof(fc.integer({ min: 1, max: 300 }), fc.integer({ min: 1, max: 300_000 })),
    frees: fc.boolean(),
  });
  const heap = new Heap();
  fc.assert(
    fc.property(fc.array(step, { maxLength: 40 }), (steps) => {
      const live = [];
      for (const [index, { length, frees }] of steps.entries()) {
        if (frees) live.shift()?.array.release();
        const array = heap.allocate(length);
        expect(bytesOf(array).equals(Buffer.alloc(length))).toBe(true);
        live.push({ array, contents: Buffer.alloc(length, index + 1) });
        array.write(0, live.at(-1).contents);
      }
      for (const { array, contents } of live) {
        expect(bytesOf(array).equals(contents)).toBe(true);
        array.release();
      }
      expect(heap.usedBytes).toBe(0);
    }),
    { numRuns: 40 },
  );
});

test('reads and writes cross from one segment to the next', () => {
  const array = new Heap().allocate(2 ** 32 + 10);
  array.write(2 ** 32 - 2, Buffer.from('abcd'));
  array.set(2 ** 32 + 9, 7);
  const read = Buffer.alloc(6);
  array.read(2 ** 32 - 3, read);
  expect(read.toString()).toBe('\0abcd\0');
  expect(array.get(2 ** 32)).toBe(99);
  expect(array.get(2 ** 32 + 9)).toBe(7);
});

test('a refusal, by the limit or by the system, leaves nothing allocated', () => {
  const heap = new Heap(1e9);
  expect(() => heap.allocateAll([100, 2e9])).toThrow(OutOfMemoryError);
  heap.allocate(100).release();
  const refusing = vi.spyOn(WebAssembly, 'Memory').mockImplementation(function Memory() {
    throw new RangeError('could not allocate memory');
  });
  expect(() => heap.allocateAll([100, 1e8])).toThrow('the system refused');
  refusing.mockRestore();
  expect(heap.usedBytes).toBe(0);
});

test('arrays keep their contents when arenas are compacted, and the holes go', async () => {
  const heap = new Heap();
  const arrays = range(3000, (index) => {
    const array = heap.allocate(5000 + 5000 * (index % 3));
    array.write(0, Buffer.alloc(array.length, index));
    return { array, index, home: array.segments[0] };
  });
  const kept = arrays.filter(({ index }) => index % 20 === 0);
  for (const { array } of arrays.filter(({ index }) => index % 20 > 0)) array.release();
  expect(heap.wastedBytes).toBeGreaterThan(25e6);
  await expect.poll(() => heap.shared.holeBytes).toBeLessThan(5e6);
  expect(kept.filter(({ array, home }) => array.segments[0] !== home).length).toBeGreaterThan(50);
  for (const { array, index } of kept)
    expect(bytesOf(array).equals(Buffer.alloc(array.length, index))).toBe(true);
});

test('an allocation near the limit gives freed memory back first', () => {
  const heap = new Heap(64e6);
  for (const length of [20_000, 30_000, 50_000]) {
    const arrays = [];
    for (let array = heap.tryAllocate(length); array; array = heap.tryAllocate(length))
      arrays.push(array);
    expect(heap.usedBytes + heap.wastedBytes).toBeLessThan(1.125 * 64e6 + 9e6);
    for (const [index, array] of arrays.entries()) if (index % 20 > 0) array.release();
  }
});
