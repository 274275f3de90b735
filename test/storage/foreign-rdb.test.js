// Files from current Redis and Valkey, built here from their layouts.

import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { crc64 } from '../../kernel/index.ts';
import { ROOT } from '../support/process.js';
import { startServer, temporaryDirectory } from '../support/server.js';

const SAMPLES = path.join(ROOT, '../shared/conformance/rdb-13');

const len = (...values) => String.fromCharCode(...values);
const str = (...texts) => texts.map((text) => len(text.length) + text).join('');
/** No length starts with this byte, so a reader that is out of step stops. */
const raw = (count) => '\xbb'.repeat(count);
const key = (type, ...value) => len(type) + str('other') + value.join('');
const LARGE_LEN = `\x81${raw(8)}`;
const METADATA = len(243, 1) + raw(4) + len(2, 7, 5) + str('note') + len(0);

const stream = (groupEnd) =>
  [
    len(1) + str('id', 'entries') + len(1, 2, 3, 4, 5, 6, 7, 8),
    len(1) + str('group') + len(1, 2, 3) + len(1) + raw(24) + len(1),
    len(1) + str('consumer') + raw(16) + len(1) + raw(16) + groupEnd,
    len(9, 9) +
      len(1) +
      str('producer') +
      len(2) +
      (str('iid') + LARGE_LEN + len(0)).repeat(2) +
      len(2, 0),
  ].join('');

const RECORDS = [
  ['REDIS0013', 'a stream with producers', key(26, stream(''))],
  ['REDIS0013', 'key metadata', METADATA + key(0, str('text'))],
  ['REDIS0014', 'a stream with released entries', key(27, stream(len(2) + raw(32)))],
  [
    'REDIS0014',
    'an array',
    key(
      28,
      len(4, 1, 9),
      len(0, 0),
      str('long'),
      len(1, 1),
      raw(8),
      LARGE_LEN,
      len(2),
      raw(8),
      len(5, 3),
      str('s'),
    ),
  ],
  ['REDIS0014', 'an array with no cursor', key(28, len(1, 0), len(0, 1), raw(8))],
  [
    'REDIS0015',
    'hashes with a shared template',
    len(242, 7, 2) + str('a', 'b') + key(32, len(7), str('1', '2')) + key(30, str('listpack')),
  ],
  [
    'REDIS0015',
    'hashes with their own names',
    key(29, len(1, 2), str('a', 'b', 'listpack')) +
      key(31, len(0), str('size\x02\0ab\xff'), str('1', '2')),
  ],
  [
    'REDIS0017',
    'a bitmap and a rate limiter',
    len(241) + key(33, len(9), str('bits')) + key(36, LARGE_LEN),
  ],
  [
    'REDIS0017',
    'sets with expiry',
    key(34, raw(8), str('listpack')) + key(35, raw(8), len(1, 5), str('member')),
  ],
  ['VALKEY080', 'a hash with expiry', key(22, len(1), str('field', 'value'), raw(8))],
  ['VALKEY080', 'a slot import', len(243) + str('job') + len(1, 3, 9)],
  ['VALKEY081', 'a path hash', key(23, len(1), str('path'), len(1), str('field', 'value'))],
];

/** A filter's type byte, and its value. */
async function filterValue() {
  const { client } = await startServer();
  await client.call('BF.ADD k x');
  const payload = await client.call('DUMP k');
  return [payload[0], payload.slice(1, -10)];
}

function importing(contents) {
  const file = path.join(temporaryDirectory(), 'foreign.rdb');
  fs.writeFileSync(file, `${contents}\xff${'\0'.repeat(8)}`, 'latin1');
  return startServer({ 'import-rdb': file });
}

test.each(RECORDS)('%s: the filter after %s is imported', async (signature, _, records) => {
  const { client } = await importing(signature + records + (await filterValue()).join(str('k')));
  expect(await client.pipeline(['BF.EXISTS k x', 'DBSIZE'])).toEqual([1, 1]);
});

test('a filter keeps its expiry across the metadata before it, and a payload may start with that', async () => {
  const value = await filterValue();
  const { client } = await importing(
    `REDIS0017${len(252)}${len(0, 0, 0, 0, 0, 4, 0, 0)}${len(241)}${METADATA}${value.join(str('k'))}`,
  );
  expect(await client.call('PEXPIRETIME k')).toBe(2 ** 42);
  const payload = Buffer.from(`${METADATA}${value.join('')}\x0d\0${raw(8)}`, 'latin1');
  payload.writeBigUInt64LE(crc64(payload.subarray(0, -8)), payload.length - 8);
  expect(await client.pipeline([['RESTORE', 'copy', 0, payload], 'BF.EXISTS copy x'])).toEqual([
    'OK',
    1,
  ]);
});

test.each([
  [`REDIS0099${key(77)}`, /cannot be loaded.*Redis's RDB version 99.*unknown value type 77/],
  [`REDIS0018${key(0, raw(1))}`, /cannot be loaded.*Redis's RDB version 18/],
  [`VALKEY090${key(24)}`, /cannot be loaded.*Valkey's RDB version 90/],
  ['VCS\x01\x01\0\x01compressed', /cannot be loaded.*rdbcompression/],
  [`REDIS0015${key(32, len(7))}`, /is damaged.*template/],
])('a file that cannot be read is named for what it is (%#)', async (contents, message) => {
  await expect(importing(contents)).rejects.toThrow(message);
});

test.skipIf(!fs.existsSync(SAMPLES)).each([
  ['stream_v13.rdb', '49 stream'],
  ['stream_v13_idmp.rdb', '1 stream'],
])("Redis's own %s is skipped to its end", async (name, skipped) => {
  const logfile = path.join(temporaryDirectory(), 'log');
  await startServer({ 'import-rdb': path.join(SAMPLES, name), logfile, loglevel: 'warning' });
  expect(fs.readFileSync(logfile, 'utf8')).toContain(`(${skipped})`);
});
