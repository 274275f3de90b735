// RedisBloom's header holds a count for each layer, and their total.

import fs from 'node:fs';
import { expect, test } from 'vitest';
import { crc64 } from '../../kernel/index.ts';
import { setUp } from '../support/cli.js';
import { numbered } from '../support/random.js';
import { startReplica } from '../support/replication.js';
import { fixture, startServer, temporaryDirectory } from '../support/server.js';

const ALL_ONES = 2n ** 64n - 1n;
const CAP = BigInt(Number.MAX_SAFE_INTEGER);
const ITEMS = numbered('item', 25);

/** The header and the payload of a filter of two layers, with these counts. */
async function dumpsWith(client, [total, first, second]) {
  await client.pipeline(['BF.RESERVE model 0.0001 10', ['BF.MADD', 'model', ...ITEMS]]);
  const header = Buffer.from((await client.call('BF.SCANDUMP model 0'))[1], 'latin1');
  header.writeBigUInt64LE(total, 0);
  header.writeBigUInt64LE(first, 36);
  header.writeBigUInt64LE(second, 89);

  const field = (count) => `0281${count.toString(16).padStart(16, '0')}`;
  const hex = Buffer.from(await client.call('DUMP model'), 'latin1')
    .toString('hex')
    .replace(/^(.{20})0219/, `$1${field(total)}`)
    // The first layer's count is followed by the second's capacity, 20.
    .replace('020a0214', `${field(first)}0214`)
    .replace(/020f(.{22})$/, `${field(second)}$1`);
  const payload = Buffer.from(hex, 'hex');
  payload.writeBigUInt64LE(crc64(payload.subarray(0, -8)), payload.length - 8);
  return [
    ['BF.LOADCHUNK', 'loaded', 1, header],
    ['RESTORE', 'restored', 0, payload],
  ];
}

test.each([
  [ALL_ONES, ALL_ONES, 15n],
  [ALL_ONES, ALL_ONES, ALL_ONES],
  [14n, ALL_ONES, 15n],
  [2n ** 60n, 2n ** 60n, 1n],
  [2n ** 60n, 2n ** 59n, 15n],
  [CAP + 1n, CAP, 15n],
  [CAP, CAP + 1n, 15n],
  [CAP, 10n, 15n],
])('a total of %s for layers of %s and %s is refused', async (...counts) => {
  const { client } = await startServer();
  expect(await client.pipeline([...(await dumpsWith(client, counts)), 'DBSIZE'])).toEqual([
    expect.stringMatching(/^-ERR received bad data/),
    expect.stringMatching(/^-ERR Bad data format/),
    1,
  ]);
});

test.each([
  [25n, 10n, 15n],
  [ALL_ONES, ALL_ONES - 15n, 15n],
  [2n ** 60n + 1n, 2n ** 60n, 1n],
  [CAP, CAP, 15n],
])('a total of %s for layers of %s and %s loads, and so does its dump', async (...counts) => {
  const { client } = await startServer();
  expect(await client.pipeline(await dumpsWith(client, counts))).toEqual(['OK', 'OK']);
  const [payload, [, header]] = await client.pipeline(['DUMP restored', 'BF.SCANDUMP loaded 0']);
  expect(
    await client.pipeline([
      ['RESTORE', 'a', 0, payload],
      ['BF.LOADCHUNK', 'b', 1, header],
    ]),
  ).toEqual(['OK', 'OK']);
});

test("a cuckoo header's counts are not checked, as in RedisBloom", async () => {
  const { client } = await startServer();
  await client.call('CF.ADD model x');
  const header = Buffer.from((await client.call('CF.SCANDUMP model 0'))[1], 'latin1');
  header.fill(0xff, 0, 8).fill(0xff, 16, 24);
  expect(await client.pipeline([['CF.LOADCHUNK', 'k', 1, header], 'SAVE'])).toEqual(['OK', 'OK']);
});

test('what version 1 stored of filters with wrong totals loads', async () => {
  const dir = temporaryDirectory();
  fs.cpSync(fixture('formats/v1-wrong-totals/log'), dir, { recursive: true });
  const primary = await setUp({ dir });
  const file = fixture('formats/v1-wrong-totals/bf.filter');
  expect((await primary.run(`import imported ${file}`)).code).toBe(0);
  // A replica starts from a snapshot.
  for (const { client } of [primary, await startReplica(primary.port)])
    for (const key of ['loaded', 'restored', 'imported'])
      expect(await client.call('BF.MEXISTS', key, ITEMS), key).toEqual(ITEMS.map(() => 1));
});
