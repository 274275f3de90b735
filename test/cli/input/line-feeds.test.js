import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findLineFeeds } from '../../../cli/input/line-feeds.ts';

test('the word-wise search finds the line feeds that a plain one does, at any alignment', () => {
  // These differ from LF by one bit, or could carry into a neighbour.
  const byte = fc.constantFrom(0x0a, 0x0b, 0x8a, 0x09, 0x00, 0x7f, 0x80, 0xff);
  fc.assert(
    fc.property(fc.array(byte, { maxLength: 40, size: 'max' }), fc.nat(3), (values, skipped) => {
      const bytes = Buffer.from(values).subarray(skipped);
      const expected = [...bytes.keys()].filter((at) => bytes[at] === 0x0a);
      expect([...findLineFeeds(bytes)]).toEqual(expected);
    }),
  );
});
