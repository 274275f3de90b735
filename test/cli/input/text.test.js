import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { gunzip } from '../../../cli/input/gunzip.ts';
import { itemsOf, readFile, WAYS_TO_SAVE } from '../../support/input.js';
import { numbered, range } from '../../support/random.js';

// Enough to span several reads, so that characters and line ends fall across them.
const ITEMS = ['007', '1234567890123456789', 'café', 'a b', '日本語', ...numbered('é😀', 14_000)];
const json = (item) => (/^[1-9]\d+$/.test(item) ? item : JSON.stringify(item));
const each = (format) => ITEMS.map(format).join('');

describe.each([
  ['lines', '', each((item) => `${item}\n`)],
  ['CSV', '--column id', `name,id\n${each((item) => `"x, y",${item}\n`)}`],
  ['pg', '--format pg --no-header --column 2', each((item) => `"x\\\\\t${item}\n`)],
  ['JSON Lines', '--field id', each((item) => `{"id":${json(item)}}\n`)],
  [
    'a JSON array',
    '--field id',
    `[\n${ITEMS.map((item) => `{"n":"}\\"",\n"id":${json(item)}}`)}]\n`,
  ],
])('%s', (_, flags, text) => {
  test.each(Object.keys(WAYS_TO_SAVE))('with %s', async (way) => {
    expect((await itemsOf(WAYS_TO_SAVE[way](text), flags)).join('\n')).toBe(ITEMS.join('\n'));
  });
});

test.each(range(4))('UTF-16BE has its surrogate pairs cut by a read, at offset %i', async (pad) => {
  const item = `${'x'.repeat(pad)}${'😀'.repeat(70_000)}`;
  expect(await itemsOf(WAYS_TO_SAVE['UTF-16BE'](item))).toEqual([item]);
});

test.each([1, 2, 7, 21, 22, 23, 1000])(
  'gzip members and padding, read %i bytes at a time',
  async (size) => {
    const zeros = Buffer.alloc(30);
    const bytes = Buffer.concat([gzipSync('a\n'), zeros, gzipSync('b\n'), gzipSync('c\n'), zeros]);
    const chunks = range(Math.ceil(bytes.length / size), (at) =>
      bytes.subarray(at * size, (at + 1) * size),
    );
    let text = '';
    for await (const chunk of gunzip(chunks.values(), 1024)) text += chunk;
    expect(text).toBe('a\nb\nc\n');
  },
);

test.each([
  [Buffer.from('a\r\n\r\ncaf\xe9\r\n', 'latin1'), /line 3: it is not UTF-8.*--encoding/],
  ['a\nb\0c\n', /line 2: it holds a zero byte/],
  ['a\nb\u00a0\n', /line 2: "b\\u00a0" .* ends with a space.*--spaces/],
  [Buffer.from('\ufeffab', 'utf16le').subarray(0, 5), /line 1: .*could not be decoded/],
  [gzipSync('a\n'.repeat(100)).subarray(0, 15), /gzip data is damaged/],
  [Buffer.concat([gzipSync('a\n'), Buffer.from('\0\0b\nc\n')]), /gzip data is damaged/],
])('ambiguous text %# is refused with its cause', async (contents, message) => {
  await expect(itemsOf(contents)).rejects.toThrow(message);
});

test('options settle what is ambiguous', async () => {
  const legacy = Buffer.from('caf\xe9 \x80\r\n', 'latin1');
  expect(await itemsOf(legacy, '--encoding windows-1252')).toEqual(['café €']);
  expect(await itemsOf(legacy, '--raw', 'input', 'latin1')).toEqual(['caf\xe9 \x80\r']);
  expect(await itemsOf(' é\t\n', '--spaces trim')).toEqual(['é']);
  expect(await itemsOf(' é\t\n', '--spaces keep --format lines')).toEqual([' é\t']);
  expect(await itemsOf('# list\na#b # note\n  # more\n', '--comment #')).toEqual(['a#b']);
});

const TAR = Buffer.from(`${'ids'.padEnd(257, '\0')}ustar\x0000`.padEnd(1024, '\0'));

test.each([
  ['PK\x03\x04', /Excel workbook/],
  [TAR, /tar archive.*tar -xOf/],
  [gzipSync(TAR), /tar archive/],
  [gzipSync(gzipSync('a\n')), /gzip twice/],
  ['SQLite format 3\0\x10\0', /SQLite database.*sqlite3/],
  [' email \n-------\n a@b.c\n(1 row)\n', /psql --csv/],
  ['+----+\n| id |\n+----+\n|  1 |\n+----+\n', /mysql --batch/],
  ['id  name\n--  ----\n1   a\n', /sqlite3 -csv/],
  ['--\n-- PostgreSQL database dump\n--\n', /SQL dump/],
  ['<!DOCTYPE html>\n<html>\n', /download/],
])('another format is named (%#)', async (contents, message) => {
  const { message: actual } = await itemsOf(contents).catch((error) => error);
  expect(actual).toMatch(message);
  expect(actual).not.toContain('--raw');
});

describe('with no option', () => {
  const later = (line) => `${numbered('id', 20_000).join('\n')}\n${line}\n`;

  test.each([
    ['a.csv', 'Users\nid,plan\n1,a\n2,b\n', /--column.*"id", "plan"/],
    ['A.CSV.GZ', gzipSync('id;plan\n1;a\n'), /--column.*"id", "plan"/],
    ['a.tsv', 'id\tplan\n', /--column.*"id", "plan"/],
    ['a.csv', later('"a,b"'), /line 20001: .*--column/],
    ['a.tsv', 'login\nCORP\\\\svc\n', /line 2: .*--format pg/],
    ['a.txt', '{"id":1,"user":{"name":"x"}}\n', /--field.*"id", "user.name"/],
    ['a.txt', '[{"id":1}]', /--field.*"id"/],
    ['a.txt', '{\n  "id": 1\n}\n', /--field.*"id"/],
    ['a.json', '{"users":[{"id":1}]}', /jq -c '.users\[\]'/],
  ])('a table or JSON in %s is refused (%#)', async (name, contents, message) => {
    await expect(itemsOf(contents, '', name)).rejects.toThrow(message);
  });

  test.each([
    ['a.csv', ['id', 'a b', '12"']],
    ['a.json', ['a', 'b']],
    ['a.txt', ['user:1', 'user:2', 'https://example.test/']],
    ['a.txt', ['{6F9619FF-8B86}', 'PAR1', '10.0.0.0', 'Doe, J']],
    ['a.txt', ['PAR1', 'BZh9', 'Ann Lee']],
  ])('one column in %s is read as lines: %j', async (name, items) => {
    expect(await itemsOf(items.join('\n'), '', name)).toEqual(items);
  });

  test.each([
    [['1,a', '2,b'], /--delimiter ','/],
    [['Title', '1\ta', '2\tb'], /--delimiter tab/],
    [['00AA11BB:10', '00CC22DD:4'], /--delimiter :/],
    [['# list', '0.0.0.0 a.test', '::1 b.test'], /--delimiter whitespace/],
    [['"a"', '"b"'], /--format csv/],
    [['a', 'CORP\\\\ann', '\\N'], /line 2: .*--format pg/],
    [['["a","b"]'], /--format json/],
    [['7', '1001.0', '1002.0'], /line 2: "1001.0"/],
    [['1,23457E+15', 'a', 'b'], /line 1: "1,23457E\+15"/],
  ])('%j is read as lines, with one warning', async (items, warning) => {
    expect(await readFile(items.join('\n'))).toEqual({
      items,
      warnings: [expect.stringMatching(warning)],
    });
  });
});

test.each([
  ['--format xml', /--format takes lines/],
  ['--format json --column id', /--column does not apply to the json format/],
  ['--no-header --column id', /a number from 1/],
  ['--delimiter ab', /one character/],
  ['--skip-missing', /goes with --field/],
  ['--raw --comment #', /no other input option/],
])('%s is a usage error', async (flags, message) => {
  await expect(itemsOf('', flags)).rejects.toMatchObject({
    exitCode: 2,
    message: expect.stringMatching(message),
  });
});
