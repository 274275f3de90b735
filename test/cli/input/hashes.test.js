import { createHash } from 'node:crypto';
import { parquetWriteBuffer } from 'hyparquet-writer';
import { expect, test } from 'vitest';
import { lines, setUp } from '../../support/cli.js';
import { itemsOf, readFile } from '../../support/input.js';
import { range } from '../../support/random.js';

const hashes = (name, count = 30) =>
  range(count, (at) => createHash(name).update(String(at)).digest('hex'));
const SHA1 = hashes('sha1');
const SUFFIXES = SHA1.map((hash) => hash.slice(5).toUpperCase());

test.each([
  [SUFFIXES, /line 1: .* 35 hexadecimal digits, an odd length/],
  [['hash', ...SUFFIXES.slice(0, 2)], /line 2: .*odd length/],
  [[...SHA1, ...hashes('md5')], /line 31: .* 32 hexadecimal digits.* length is 40/],
  [[...hashes('sha1', 9000), SUFFIXES[0]], /line 9001: .* 35 /],
  [[...SHA1, SHA1[0].slice(1)].map((hash) => `0x${hash}`), /line 31: .* 39 /],
])('hashes of odd or mixed lengths load, with one warning (%#)', async (items, warning) => {
  expect(await readFile(lines(items))).toEqual({
    items,
    warnings: [expect.stringMatching(warning)],
  });
});

test.each([
  ['--delimiter : --no-header --column 1', lines(SUFFIXES.map((hash) => `${hash}:1`))],
  ['--format json', JSON.stringify(SUFFIXES)],
  ['--raw', lines(SUFFIXES)],
  [
    '--format parquet',
    Buffer.from(parquetWriteBuffer({ columnData: [{ name: 'h', data: SUFFIXES }] })),
  ],
])('the warning comes with %s too', async (flags, contents) => {
  expect((await readFile(contents, flags)).warnings).toEqual([expect.stringContaining('length')]);
});

test.each([
  ['whole hashes under a header', ['face', ...SHA1]],
  ['decimal IDs', range(22, (at) => '7'.repeat(at + 1))],
  ['words', ['dad', 'face', 'decade', 'defaced', 'deadbeefdeadbeefa']],
  ['codes', ['AB12345678901', 'E1234567890123', 'a1', '2b3']],
  ['passwords', ['hunter2', SUFFIXES[0], 'letmein', '123456789']],
])('%s bring no warning', async (_, items) => {
  expect(await itemsOf(lines(items))).toEqual(items);
});

test('lengths are compared across files', async () => {
  const { run, write } = await setUp();
  write('a', lines(SHA1));
  write('b', lines(SHA1.map((hash) => hash.slice(2))));
  expect(await run('load k a b')).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^bloomery: b, line 1: .* 38 .*\n$/),
  });
});
