import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { littleEndian, setBit, u64 } from '../support/models.js';
import { ROOT } from '../support/process.js';
import { numbered, range } from '../support/random.js';
import { expectTranscript, fixture, startServer } from '../support/server.js';

const int32 = (value) => Buffer.from(Int32Array.of(value).buffer);

describe.each([
  ['strings-1000-0.01', 1000, (index) => `user:${index}`],
  ['ints-500-0.01', 500, int32],
])("Guava's %s", (name, count, itemAt) => {
  const bytes = fs.readFileSync(fixture(`guava/${name}.bin`));

  test("gives Guava's answers once imported", async () => {
    const { client } = await startServer();
    await client.call('BF.IMPORT k GUAVA', bytes);
    const answers = fs.readFileSync(fixture(`guava/${name}.answers.txt`), 'utf8').trim();
    expect((await client.call('BF.MEXISTS k', range(2 * count, itemAt))).join('')).toBe(answers);
  });

  test('is built here byte for byte', async () => {
    const { client } = await startServer();
    await client.call(`BF.CREATE k CAPACITY ${count} ERROR 0.01 LAYOUT guava`);
    await client.call('BF.MADD k', range(count, itemAt));
    expect(await client.call('BF.EXPORT k guava')).toBe(bytes.toString('latin1'));
  });
});

test("the guava layout's hash matches MurmurHash3's published value for a long input", async () => {
  const { client } = await startServer();
  await client.call('BF.CREATE k BITS 6400 HASHES 4 LAYOUT guava');
  await client.call('BF.ADD k', 'The quick brown fox jumps over the lazy dog');
  const expected = Buffer.alloc(800);
  for (const probe of [0n, 1n, 2n, 3n])
    setBit(
      expected,
      Number(BigInt.asUintN(63, 0xe34bbc7bbc071b6cn + probe * 0x7a433ca9c49a9347n) % 6400n),
    );
  expect(Buffer.from(await client.call('BF.EXPORT k GUAVA'), 'latin1').subarray(6)).toEqual(
    expected.swap64(),
  );
});

test("the firestore layout sets the bits that Node's MD5 says, for items of every length", async () => {
  const { client } = await startServer();
  const items = range(200, (length) => 'abcdefghij'.repeat(20).slice(0, length));
  await client.call('BF.CREATE k BITS 9997 HASHES 5 LAYOUT firestore');
  await client.call('BF.MADD k', items);
  const bitmap = Buffer.alloc(1250);
  for (const digest of items.map((item) => createHash('md5').update(item).digest())) {
    const [first, second] = [littleEndian(digest.subarray(0, 8)), littleEndian(digest.subarray(8))];
    for (let probe = 0n; probe < 5n; probe++)
      setBit(bitmap, Number(u64(first + probe * second) % 9997n));
  }
  const exported = await client.call('BF.EXPORT k FIRESTORE');
  expect(JSON.parse(exported)).toEqual({
    bits: { bitmap: bitmap.toString('base64'), padding: 3 },
    hashCount: 5,
  });
  await client.call('BF.IMPORT back FIRESTORE', exported);
  expect(await client.map('BF.COMPARE k back')).toMatchObject({ equal: 1 });
});

// The Firebase SDK's golden files are Google's, and are read only where a copy lies beside the checkout.
const GOLDEN =
  process.env.FIRESTORE_GOLDEN_FILES ?? path.join(ROOT, '../shared/conformance/firestore');

test.skipIf(!fs.existsSync(GOLDEN))(
  "every answer in the Firebase SDK's golden files is reproduced",
  async () => {
    const { client } = await startServer();
    const names = fs.readdirSync(GOLDEN).filter((name) => name.endsWith('_proto.json'));
    expect(names.length).toBeGreaterThan(0);
    for (const name of names) {
      const results = JSON.parse(
        fs.readFileSync(
          path.join(GOLDEN, name.replace('bloom_filter_proto', 'membership_test_result')),
        ),
      ).membershipTestResults;
      expect(
        await client.call(
          'BF.IMPORT k FIRESTORE',
          fs.readFileSync(path.join(GOLDEN, name)),
          'REPLACE',
        ),
      ).toBe('OK');
      const items = numbered(
        'projects/project-1/databases/database-1/documents/coll/doc',
        results.length,
      );
      expect((await client.call('BF.MEXISTS k', items)).join('')).toBe(results);
    }
  },
);

test("Firestore's empty filter holds nothing, takes nothing, and survives a restart", async () => {
  const { client, dir, stop } = await startServer();
  await client.call('BF.IMPORT k FIRESTORE {}');
  stop(true);
  await expectTranscript(
    (await startServer({ dir })).client,
    `
    BF.EXISTS k x          => 0
    BF.ADD k x             => -ERR non scaling filter is full
    BF.MERGE UNION j k k   => OK
    BF.STATS j             => layout,firestore...
    BF.EXPORT k FIRESTORE  => {"bits":{"bitmap":"","padding":0},"hashCount":0}
  `,
  );
});

test.each([
  ['FIRESTORE', 'nope', 'not JSON'],
  ['FIRESTORE', '[]', 'not a JSON object'],
  ['FIRESTORE', '{"bitmap":"AA=="}', 'unknown field "bitmap"'],
  ['FIRESTORE', '{"bits":{"bitmap":"A A="},"hashCount":1}', 'not base64'],
  ['FIRESTORE', '{"bits":{"bitmap":"AA==","padding":8},"hashCount":1}', 'padding is 8'],
  ['FIRESTORE', '{"bits":{"padding":1}}', 'bitmap is empty'],
  ['FIRESTORE', '{"bits":{"bitmap":"AA=="}}', 'hashCount is 0'],
  ['FIRESTORE', '{"bits":{"bitmap":"AA=="},"hashCount":1.5}', 'not a whole number'],
  ['FIRESTORE', '{"bits":{"bitmap":"AA=="},"hashCount":99999}', 'more than 2048 hashes'],
  ['GUAVA', '\x01\x07', 'shorter than a header'],
  ['GUAVA', '\0\x07\0\0\0\x0112345678', 'MURMUR128_MITZ_32'],
  ['GUAVA', '\x01\0\0\0\0\x0112345678', 'no hashes'],
  ['GUAVA', '\x01\x07\x7f\xff\xff\xff12345678', 'length does not match'],
])('%s data %j is refused with its cause, and replaces nothing', async (format, data, cause) => {
  const { client } = await startServer();
  await client.call('BF.ADD k x');
  expect(await client.call('BF.IMPORT k', format, data, 'REPLACE')).toContain(cause);
  expect(await client.call('BF.EXISTS k x')).toBe(1);
});
