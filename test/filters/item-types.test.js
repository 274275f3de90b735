import { isUtf8 } from 'node:buffer';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readTable } from '../../filters/items/folding.ts';
import { FOLDED, INTEGER, UUID } from '../../filters/items/types.ts';
import { BloomFilter, CuckooFilter } from '../../index.ts';
import { IN_DOUBT, NOT_OF_TYPE } from '../../kernel/index.ts';
import { spansOf } from '../../library/spans.ts';
import { range, seeded } from '../support/random.js';
import { fixture } from '../support/server.js';

/** For each item its form, with a ? if it is in doubt; or undefined if it is not of the type. */
function formsOf(type, items) {
  const { bytes, bounds, verdicts, count } = type.formsOf(spansOf(items), 0);
  return range(count, (at) => {
    const form = type.show(Buffer.from(bytes.subarray(bounds[2 * at], bounds[2 * at + 1])));
    return verdicts[at] === NOT_OF_TYPE ? undefined : form + (verdicts[at] === IN_DOUBT ? '?' : '');
  });
}

const textsOf = (pieces, maxLength) =>
  fc.string({ unit: fc.constantFrom(...pieces), maxLength, size: 'max' });
const agrees = (type, texts, model) =>
  fc.assert(
    fc.property(fc.array(texts, { minLength: 1 }), (items) => {
      expect(formsOf(type, items)).toEqual(items.map(model));
    }),
    { numRuns: 400 },
  );

test('an integer is its value', () => {
  const texts = fc.tuple(
    textsOf(' \t\r\x08\x0e+-', 2),
    textsOf('0000000179', 40),
    textsOf(' \n\v/:.', 2),
  );
  agrees(
    INTEGER,
    texts.map((pieces) => pieces.join('')),
    (text) => (/^\s*[+-]?\d+\s*$/.test(text) ? String(BigInt(text)) : undefined),
  );
});

test('a UUID is its 16 bytes', () => {
  const edits = fc.array(fc.tuple(fc.nat(38), fc.nat(1), fc.constantFrom('', ...'-AF/:@G`g{} ')), {
    maxLength: 2,
  });
  const spell = ([uuid, style, changes]) =>
    changes.reduce(
      (text, [at, cut, put]) => text.slice(0, at) + put + text.slice(at + cut),
      [uuid, uuid.toUpperCase(), `{${uuid}}`, uuid.replaceAll('-', '')][style],
    );
  agrees(UUID, fc.tuple(fc.uuid(), fc.nat(3), edits).map(spell), (text) => {
    const digits = text.replace(/^\{(.*)\}$/, '$1').replaceAll('-', '');
    return /^[\da-f]{32}$/i.test(digits) ? UUID.show(Buffer.from(digits, 'hex')) : undefined;
  });
  expect(formsOf(UUID, [Buffer.alloc(16, 0xab)])).toEqual(['abababab-abab-abab-abab-abababababab']);
});

const TABLE = readTable();

/** As docs/formats.md has it. */
function fold(text) {
  const form = Array.from(text, (character) => TABLE.get(character.codePointAt(0)) ?? character)
    .join('')
    .replace(/s+/g, 's')
    .replace(/(صلى الله)( عليه وسلم)+/g, '$1')
    .replace(/ +$/, '');
  return form === '' || /[\0\ufffd\u{10000}-\u{10ffff}]/u.test(text) ? `${form}?` : form;
}

test('a text is folded by the stated rules', () => {
  const ascii = range(128, (code) => String.fromCharCode(code));
  expect(formsOf(FOLDED, ascii)).toEqual(ascii.map(fold));
  agrees(FOLDED, textsOf([...'sssSS  @AZ[`az{~'], 40), fold);
  agrees(FOLDED, textsOf([...'sSßa é\u0301😀𝐚\x7f한ﷺ', ' عليه وسل', 'م', 'ﳎ'], 6), fold);
});

test('only UTF-8 is text', () => {
  const bytes = fc.constantFrom(
    0x41,
    0x80,
    0x8f,
    0x90,
    0x9f,
    0xa0,
    0xbf,
    0xc0,
    0xc2,
    0xe0,
    0xed,
    0xef,
    0xf0,
    0xf4,
    0xf8,
    0xff,
  );
  const items = fc.array(bytes, { maxLength: 4 }).map((some) => Buffer.from(some));
  agrees(FOLDED, items, (item) => (isUtf8(item) ? fold(String(item)) : undefined));
});

test('the table is as it was released', () => {
  expect(
    createHash('sha256')
      .update(JSON.stringify([...TABLE]))
      .digest('hex'),
  ).toBe('562fcf9d31813357d2bfa907683bb62098cd3d6e89eae5fdd5e9e064ed63fbc9');
});

test('pairs that real databases hold equal are found', () => {
  for (const line of fs.readFileSync(fixture('equality.jsonl'), 'utf8').trim().split('\n')) {
    const { as, stored, asked } = JSON.parse(line);
    const options = { as, capacity: 10, error: 1e-6 };
    const filters = [new BloomFilter(options), new CuckooFilter(options)];
    for (const filter of filters) filter.add(stored);
    for (const filter of [...filters, BloomFilter.build([stored], { as, error: 1e-6 })])
      expect(filter.constructor.from(filter.toBytes()).has(asked), line).toBe(true);
  }
});

test.each([
  ['Latin', 0x61, 26, 5],
  ['Cyrillic', 0x43a, 22, 5],
  ['Chinese', 0x4e00, 20_000, 2],
])('names in %s script are told apart', (_, first, letters, length) => {
  const { below } = seeded(1);
  const name = () => String.fromCodePoint(...range(length, () => first + below(letters)));
  const names = [...new Set(range(20_000, name))];
  expect(new Set(names.map(fold)).size).toBeGreaterThan(0.9995 * names.length);
});

test('the library refuses an item that is not of the type, and adds none of its batch', () => {
  const filter = new CuckooFilter({ capacity: 10, as: 'integer' });
  expect(() => filter.addMany(['1', 'x'])).toThrow('an item is not an integer');
  expect(() => filter.delete('x')).toThrow(TypeError);
  expect(filter.hasMany(['1', 'x'])).toEqual([false, true]);
  expect(() => BloomFilter.build(['x'], { as: 'uuid' })).toThrow('AS uuid');
  expect(() => new BloomFilter({ capacity: 1, as: 'text' })).toThrow('choose from bytes, integer');
});
