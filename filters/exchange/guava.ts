import { checkFormat, UnsupportedError } from '../errors.ts';
import { guava } from '../layouts/guava.ts';
import { asBuffer, type ExchangeFormat } from './format.ts';

const HEADER_BYTES = 6;
const MURMUR128_MITZ_32 = 0;
const MURMUR128_MITZ_64 = 1;

/** What Guava's `BloomFilter.writeTo` writes: a strategy, the hashes, and big-endian words. */
export const guavaFormat: ExchangeFormat = {
  layout: guava,

  decode(data) {
    checkFormat(data.length >= HEADER_BYTES, 'it is shorter than a header');
    if (data[0] === MURMUR128_MITZ_32)
      throw new UnsupportedError('it uses strategy 0 (MURMUR128_MITZ_32), from before 2014');
    checkFormat(data[0] === MURMUR128_MITZ_64, `it has the unknown strategy ${data[0]}`);
    const [hashes, words] = [data[1], data.readInt32BE(2)];
    checkFormat(hashes >= 1, 'it has no hashes');
    checkFormat(words >= 1, `its word count is ${words}`);
    const body = data.subarray(HEADER_BYTES);
    checkFormat(
      body.length === 8 * words,
      `its length does not match: ${words} words need ${8 * words} bytes, and ${body.length} follow`,
    );
    const read = (start: number, end: number): Buffer =>
      Buffer.from(body.subarray(start, end)).swap64();
    return { bits: 64 * words, hashes, read };
  },

  encodedLength: ({ bits }) => HEADER_BYTES + bits / 8,

  *encode({ bits, hashes }, pieces) {
    const header = Buffer.from([MURMUR128_MITZ_64, hashes, 0, 0, 0, 0]);
    header.writeInt32BE(bits / 64, 2);
    yield header;
    for (const piece of pieces) yield asBuffer(piece).swap64();
  },
};
