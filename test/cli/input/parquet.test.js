import fs from 'node:fs';
import { gzipSync } from 'node:zlib';
import { parquetWriteBuffer } from 'hyparquet-writer';
import { expect, test } from 'vitest';
import { itemsOf, readFile } from '../../support/input.js';
import { range } from '../../support/random.js';
import { fixture } from '../../support/server.js';

const written = (name) => fs.readFileSync(fixture(`inputs/${name}.parquet`));
const TYPES = written('types');

test.each([
  ['signed', ['9007199254740993', '-9223372036854775808']],
  ['unsigned', ['18446744073709551615', '0']],
  ['small', ['4294967295', '7']],
  ['TEXT', [' café😀', '\ufeffb']],
  ['money', ['12.50', '-0.05']],
  ['wide', ['99999999999999999999999999999999999999', '-1']],
  ['uuid', ['6f9619ff-8b86-d011-b42d-00c04fc964ff', '00000000-0000-0000-0000-000000000001']],
  ['day', ['2026-12-20', '1969-12-31']],
  ['flag', ['true', 'false']],
  ['user.id', ['1', '2']],
  ['user.contact.email', ['a@example.test']],
])('the column %s is exact, without its nulls', async (column, items) => {
  expect(await itemsOf(TYPES, `--column ${column}`)).toEqual(items);
});

test('unsigned numbers that are stored as deltas are exact', async () => {
  expect(await itemsOf(written('delta'))).toEqual(
    range(200, (row) => String((4e9 + row * 2_654_435_761) % 2 ** 32)),
  );
});

test('bytes stay as they are', async () => {
  expect(await itemsOf(TYPES, '--column bytes', 'input', 'hex')).toEqual(['ff00', '61']);
});

test.each(['double', 'single'])('a column of %s floats brings a warning', async (column) => {
  expect(await readFile(TYPES, `--column ${column}`)).toEqual({
    items: ['1001', '0.1'],
    warnings: [expect.stringContaining('floating-point')],
  });
});

test.each(['snappy', 'gzip', 'zstd', 'brotli', 'lz4'])(
  'row groups compressed with %s',
  async (name) => {
    expect(await itemsOf(written(name))).toEqual(range(5000, (id) => `id${id % 50}`));
  },
);

test('a row group that is decoded in several passes', { tags: ['exhaustive'] }, async () => {
  const data = range(2_200_000);
  const columnData = [{ name: 'id', type: 'INT32', data }];
  const file = Buffer.from(parquetWriteBuffer({ columnData, rowGroupSize: data.length }));
  expect((await itemsOf(file)).join() === data.join()).toBe(true);
});

test.each([
  [TYPES, '', /--column.*"signed", "unsigned"/],
  [TYPES, '--column none', /no column "none", only "signed"/],
  [TYPES, '--column moment', /TIMESTAMP.*as text/],
  [TYPES, '--column tags', /a list or a map/],
  [TYPES, '--raw', /is a Parquet file/],
  [TYPES.subarray(0, -9), '--column signed', /cut off or damaged/],
  [gzipSync(TYPES), '--column signed', /must be a plain file/],
  ['id\n1\n', '--format parquet', /cannot be read as Parquet/],
])('case %# is refused', async (contents, flags, message) => {
  await expect(itemsOf(contents, flags)).rejects.toThrow(message);
});

test.each(['crc-plain', 'crc-dictionary', 'crc-v2'])(
  'a changed byte in %s is found',
  async (name) => {
    const file = written(name);
    const ids = range(60, (id) => `user${id}`);
    expect(await itemsOf(file)).toEqual(ids);
    // In the first page, a later page and a later row group.
    for (const id of ['user3', 'user25', 'user51']) {
      const damaged = Buffer.from(file);
      damaged[damaged.indexOf(id)] ^= 1;
      await expect(itemsOf(damaged), id).rejects.toThrow(/damaged: .*does not match its checksum/);
    }
  },
);

test('checksums cover the compressed bytes', async () => {
  expect(await itemsOf(written('crc-zstd'))).toEqual(range(60, (id) => `user${id}`));
});
