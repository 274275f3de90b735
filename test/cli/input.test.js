import fs from 'node:fs';
import path from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { InputFile } from '../../cli/input/bytes.ts';
import { itemReader } from '../../cli/input/items.ts';
import { readSequences } from '../../cli/input/sequences.ts';
import { numbered, range, seeded } from '../support/random.js';
import { randomSequence } from '../support/sequences.js';
import { temporaryDirectory } from '../support/server.js';

function fileOf(contents) {
  const file = path.join(temporaryDirectory(), 'input');
  fs.writeFileSync(file, contents);
  return new InputFile(file);
}

async function itemsOf(contents, options = {}, encoding = 'utf8') {
  const items = [];
  for await (const { bytes, bounds, count } of itemReader(fileOf(contents), options)()) {
    items.push(
      ...range(count, (item) => bytes.toString(encoding, bounds[2 * item], bounds[2 * item + 1])),
    );
  }
  return items;
}

const WAYS_TO_SAVE = {
  'as it is': (text) => text,
  'a byte-order mark': (text) => `\ufeff${text}`,
  'UTF-16LE': (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  'UTF-16 without a mark': (text) => Buffer.from(text, 'utf16le'),
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  CR: (text) => text.replaceAll('\n', '\r'),
  'blank lines': (text) => `\n${text.replaceAll('\n', '\n\n \t\n')}`,
  'no final newline': (text) => text.trimEnd(),
  gzip: (text) => gzipSync(text),
};

// Enough to span several reads, so that characters and line ends fall across them.
const ITEMS = ['007', '1234567890123456789', 'café', 'a b', '日本語', ...numbered('é😀', 24_000)];

describe.each([
  ['lines', {}, `${ITEMS.join('\n')}\n`],
  ['CSV', { column: 'id' }, `name,id\n${ITEMS.map((item) => `"x, y",${item}\n`).join('')}`],
  [
    'JSON Lines',
    { field: 'id' },
    ITEMS.map((item) => `{"id":${/^[1-9]\d+$/.test(item) ? item : JSON.stringify(item)}}\n`).join(
      '',
    ),
  ],
])('%s', (_, options, text) => {
  test.each(Object.keys(WAYS_TO_SAVE))('with %s', async (way) => {
    expect(await itemsOf(WAYS_TO_SAVE[way](text), options)).toEqual(ITEMS);
  });
});

test.each([
  ['semicolons', 'name;id\nx,y;007\nz;a b\n'],
  ['tabs', 'id\tname\n007\tx\na b\ty\n'],
  ['quoted cells', '"name","id"\n"say ""hi""\nthere","007"\n"","a b"\n'],
  ['a title', 'Export of "users, 2026\n\nname,id\nx,007\ny,a b\n'],
  ["a title that is the column's name", 'ID\nname,id\nx,007\ny,a b\n'],
  ["Excel's sep line", 'sep=;\nid;name\n007;x\na b;y\n'],
  ['another letter case', 'Name, ID \nx, 007\ny, a b\n'],
  ['empty rows and cells', 'name,id,\nx,007,\n,,\nz,,\ny,a b,\n'],
  ['one column', 'id\n="007"\na b\n'],
])('a table with %s', async (_, text) => {
  expect(await itemsOf(text, { column: 'id' })).toEqual(['007', 'a b']);
});

test.each([
  [Buffer.from('a\r\n\r\ncaf\xe9\r\n', 'latin1'), {}, /line 3: it is not UTF-8.*--encoding/],
  ['a\nb\0c\n', {}, /line 2: it holds a zero byte/],
  ['a\nb\u00a0\n', {}, /line 2: .* ends with a space.*--spaces/],
  [Buffer.from('\ufeffab', 'utf16le').subarray(0, 5), {}, /line 1: .*could not be decoded/],
  [gzipSync('a\n'.repeat(100)).subarray(0, 15), {}, /gzip data is damaged/],
  ['PK\x03\x04', {}, /Excel workbook/],
  ['name,key\nx,1\n', { column: 'id' }, /no column "id".*name,key/],
  ['id,id\n1,2\n', { column: 'id' }, /line 1: 2 columns are named/],
  ['t\nname,id\n"a\nb",1\nx,y,2\n', { column: 'id' }, /line 5: the row has 3 cells/],
  ['name,id\nx,1\n"y,2\nz,3\n', { column: 'id' }, /line 3: a quote is opened/],
  ['{"id":1}\n{"ID":2}\n', { field: 'id' }, /line 2: it has no field "id", only ID/],
  ['[\n{"id":1}]\n', { field: 'id' }, /line 1: it is not a JSON object/],
  ['{"id":[1]}\n', { field: 'id' }, /line 1: .* list or an object/],
])('ambiguous input %# is refused with its cause and line', async (contents, options, message) => {
  await expect(itemsOf(contents, options)).rejects.toThrow(message);
});

test('options settle what is ambiguous', async () => {
  const legacy = Buffer.from('caf\xe9 \x80\r\n', 'latin1');
  expect(await itemsOf(legacy, { encoding: 'windows-1252' })).toEqual(['café €']);
  expect(await itemsOf(legacy, { raw: 'yes' }, 'latin1')).toEqual(['caf\xe9 \x80\r']);
  expect(await itemsOf(' é\t\n', { spaces: 'trim' })).toEqual(['é']);
  expect(await itemsOf(' é\t\n', { spaces: 'keep' })).toEqual([' é\t']);
  expect(await itemsOf('a,id\n1," x"\n', { column: 'id' })).toEqual([' x']);
  expect(await itemsOf('{"id":1.50}\n{"id":null}\n{"id":1e3}\n', { field: 'id' })).toEqual([
    '1.50',
    '1e3',
  ]);
});

async function recordsOf(contents, k = 4) {
  const records = [];
  let sequence = '';
  for await (const pieces of readSequences(fileOf(contents), k)) {
    for (const piece of pieces) {
      expect(piece.sequence.slice(0, sequence ? k - 1 : 0)).toBe(sequence.slice(-(k - 1)));
      sequence += piece.sequence.slice(sequence ? k - 1 : 0);
      if (piece.endsRecord) records.push([piece.name, sequence]);
      if (piece.endsRecord) sequence = '';
    }
  }
  return records;
}

describe.each([
  ['FASTA', '>one first record\nACGT\nacgn\n>empty\n>two\nGG\n'],
  ['FASTQ', '@one first record\nACGT\nacgn\n+one\n@III\n>III\n@empty\n\n+\n\n@two\nGG\n+\n+@\n'],
])('%s', (_, text) => {
  test.each(Object.keys(WAYS_TO_SAVE))('with %s', async (way) => {
    expect(await recordsOf(WAYS_TO_SAVE[way](text))).toEqual([
      ['one', 'ACGTacgn'],
      ['empty', ''],
      ['two', 'GG'],
    ]);
  });
});

test('a chromosome comes in pieces that overlap by exactly k - 1', async () => {
  const chromosome = randomSequence(seeded(1), 700_000);
  expect(
    await recordsOf(`>one\n${chromosome}\n>wrapped\n${chromosome.replace(/.{60}/g, '$&\n')}`, 31),
  ).toEqual([
    ['one', chromosome],
    ['wrapped', chromosome],
  ]);
});

test.each([
  ['ACGT\n', /line 1: expected a record/],
  ['>a\nAC\nG3T\n', /line 3: "3" cannot be part of a sequence/],
  ['@a\nACGT\n@b\nACGT\n+\nIIII\n', /line 3: .* no "\+" line/],
  ['@a\nACGT\n+\nIIIII\n', /line 4: the record on line 1 has 4 symbols/],
  ['@a\nA\n+\nI\n@b\nACGT\n+\nII\n', /line 5: the file ends inside this record/],
])('the malformed record in %j is named by its line', async (text, message) => {
  await expect(recordsOf(text)).rejects.toThrow(message);
});
