import { checkFormat, FormatError } from '../errors.ts';
import { firestore } from '../layouts/firestore.ts';
import { asBuffer, type ExchangeFormat, type ForeignShape } from './format.ts';

/** Parsing builds every value on Node's heap, so the text and its structure are limited first. */
const MAX_JSON_BYTES = 384 * 1024 * 1024;
const MAX_STRUCTURE_MARKS = 64;
const OPENING = '{"bits":{"bitmap":"';

/** Firestore's BloomFilter message, in the JSON form of Protocol Buffers. */
export const firestoreFormat: ExchangeFormat = {
  layout: firestore,

  decode(data) {
    const { bits, hashCount, hash_count } = fieldsOf(parseJson(data), 'it', [
      'bits',
      'hashCount',
      'hash_count',
    ]);
    const fields = fieldsOf(bits ?? {}, 'bits', ['bitmap', 'padding']);
    const bytes = decodeBase64(fields.bitmap ?? '');
    const padding = countOf(fields.padding, 'padding');
    const hashes = countOf(hashCount ?? hash_count, 'hashCount');
    checkFormat(padding <= 7, `its padding is ${padding}, not 0 to 7`);
    checkFormat(bytes.length > 0 || padding === 0, 'its bitmap is empty, but its padding is not 0');
    checkFormat(bytes.length === 0 || hashes >= 1, 'it has a bitmap, but its hashCount is 0');
    // Padding bits may hold anything, and must not count as set.
    if (padding > 0) bytes[bytes.length - 1] &= 0xff >> padding;
    const read = (start: number, end: number): Buffer => bytes.subarray(start, end);
    return { bits: 8 * bytes.length - padding, hashes, read };
  },

  encodedLength: (shape) => OPENING.length + 4 * Math.ceil(shape.bits / 24) + closing(shape).length,

  *encode(shape, pieces) {
    yield Buffer.from(OPENING);
    for (const piece of pieces) yield Buffer.from(asBuffer(piece).toString('base64'), 'latin1');
    yield Buffer.from(closing(shape));
  },
};

function closing({ bits, hashes }: ForeignShape): string {
  return `","padding":${8 * Math.ceil(bits / 8) - bits}},"hashCount":${hashes}}`;
}

function parseJson(data: Buffer): unknown {
  checkFormat(data.length <= MAX_JSON_BYTES, `it is longer than ${MAX_JSON_BYTES} bytes`);
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[data.toString('hex', 0, 2)];
  const text = new TextDecoder(encoding).decode(data);
  checkFormat(
    text.split(/[[{,]/, MAX_STRUCTURE_MARKS).length < MAX_STRUCTURE_MARKS,
    'it has too many values to be a filter',
  );
  try {
    return JSON.parse(text);
  } catch {
    throw new FormatError('it is not JSON');
  }
}

/**
 * An unknown field is refused: some other object would otherwise be accepted as an empty filter.
 */
function fieldsOf(value: unknown, name: string, known: readonly string[]): Record<string, unknown> {
  checkFormat(
    typeof value === 'object' && value !== null && !Array.isArray(value),
    `${name} is not a JSON object`,
  );
  const unknown = Object.keys(value).find((field) => !known.includes(field));
  checkFormat(
    unknown === undefined,
    `${name} has the unknown field ${JSON.stringify(unknown?.slice(0, 40))}`,
  );
  return value as Record<string, unknown>;
}

/** Protocol Buffers allow an integer in quotes, and leave out a zero. */
function countOf(value: unknown, name: string): number {
  const count = typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : (value ?? 0);
  checkFormat(
    typeof count === 'number' && Number.isInteger(count) && count >= 0,
    `its ${name} is not a whole number from 0 up`,
  );
  return count;
}

/** Node skips what is not base64, which would shift every bit after it. */
function decodeBase64(value: unknown): Buffer {
  checkFormat(typeof value === 'string', 'its bitmap is not a string');
  const digits = value.slice(0, value.length - (/={0,2}$/.exec(value.slice(-2))?.[0].length ?? 0));
  const isPaddedRight = digits.length === value.length || value.length % 4 === 0;
  checkFormat(
    !/[^\w+/-]/.test(digits) && digits.length % 4 !== 1 && isPaddedRight,
    'its bitmap is not base64',
  );
  return Buffer.from(digits, 'base64');
}
