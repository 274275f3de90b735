import fc from 'fast-check';
import { expect, test } from 'vitest';
import { numbered } from '../support/random.js';
import { dumpAll, expectTranscript, startServer } from '../support/server.js';

const OOM = "-OOM command not allowed when used memory > 'maxmemory'.";

test('a pipeline gets the same replies as its commands sent one at a time', async () => {
  const [piped, single] = [
    await startServer({ 'cf-max-expansions': 3 }),
    await startServer({ 'cf-max-expansions': 3 }),
  ];
  const setup = [
    'FLUSHALL',
    'BF.RESERVE fixed 0.01 5 NONSCALING',
    'BF.RESERVE grows 0.01 3',
    'CF.RESERVE full 4 EXPANSION 0',
    'CF.RESERVE layers 4',
  ];
  const similarCalls = fc
    .tuple(
      fc.constantFrom(
        'BF.ADD',
        'BF.EXISTS',
        'CF.ADD',
        'CF.ADDNX',
        'CF.DEL',
        'CF.COUNT',
        'CF.EXISTS',
      ),
      fc.constantFrom('fixed', 'grows', 'full', 'layers', 'new'),
      fc.array(fc.nat(25), { maxLength: 25, size: 'max' }),
    )
    .map(([name, key, items]) => items.map((item) => `${name} ${key} ${item}`));
  await fc.assert(
    fc.asyncProperty(fc.array(similarCalls, { maxLength: 12, size: 'max' }), async (groups) => {
      const commands = [...setup, ...groups.flat()];
      const expected = [];
      for (const command of commands) expected.push(await single.client.call(command));
      expect(await piped.client.pipeline(commands)).toEqual(expected);
      expect(await dumpAll(piped.client)).toEqual(await dumpAll(single.client));
      expect((await piped.client.pipeline(['MULTI', ...commands, 'EXEC'])).at(-1)).toEqual(
        expected,
      );
    }),
    { numRuns: 40 },
  );
});

test('options are read as RedisBloom reads them, but a key is never an option', async () => {
  const { client } = await startServer();
  await expectTranscript(
    client,
    `
    BF.INSERT a ER 0.1 C 5 EX 3 I x         => [1]
    BF.INFO a EXPANSION                      => [3]
    BF.INSERT b NOC ITEMS x                  => -ERR not found
    BF.RESERVE nonscaling 0.01 10            => OK
    BF.INFO nonscaling EXPANSION             => [2]
    CF.RESERVE bucketsize 100                => OK
    CF.RESERVE c 100 junk BUCKETSIZE         => -Couldn't parse BUCKETSIZE
    BF.RESERVE d 5e-324 10                   => -ERR could not create filter
    BF.RESERVE d 1e-323 1                    => OK
    BF.MADD d 1 2 1                          => [1, "-ERR problem inserting into filter", 0]
    BF.LOADCHUNK a 10 xx                     => -ERR invalid chunk - Too big for current filter
  `,
  );
});

test('defaults follow the settings', async () => {
  const { client } = await startServer({
    'bf-error-rate': 0.5,
    'bf-initial-size': 7,
    'bf-expansion-factor': 0,
  });
  await expectTranscript(
    client,
    `
    BF.ADD b x                               => 1
    BF.DEBUG b                               => ["size:1", "bytes:8 bits:64 hashes:3 hashwidth:64 capacity:7 size:1 ratio:0.25"]
    CONFIG SET cf-initial-size 64 cf-bucket-size 4 cf-max-iterations 9 cf-expansion-factor 3 => OK
    CF.ADD c x                               => 1
    CF.DEBUG c                               => bktsize:4 buckets:16 items:1 deletes:0 filters:1 max_iterations:9 expansion:4
  `,
  );
});

test('one long insert stops growing at cf-max-expansions', async () => {
  const { client } = await startServer({ 'cf-max-expansions': 3 });
  const replies = await client.call('CF.INSERT c CAPACITY 4 ITEMS', numbered('item', 100));
  expect(replies.at(-1)).toBe(-1);
  expect((await client.map('CF.INFO c'))['Number of filters']).toBe(3);
  expect(await client.call('CF.ADD c x')).toBe('-Maximum expansions reached');
});

test('bf-strict turns a lookup without a filter into an error', async () => {
  const { client } = await startServer({ 'bf-strict': 'yes' });
  await client.pipeline(['BF.ADD b x', 'CF.ADD c x']);
  for (const [name, own, other] of [
    ['BF.EXISTS', 'b', 'c'],
    ['BF.MEXISTS', 'b', 'c'],
    ['CF.EXISTS', 'c', 'b'],
    ['CF.MEXISTS', 'c', 'b'],
    ['CF.COUNT', 'c', 'b'],
  ]) {
    const replies = await client.pipeline([
      `${name} lost x`,
      `${name} lost y`,
      `${name} ${other} x`,
      `${name} ${own} x`,
    ]);
    expect(replies.flat()).toEqual([
      '-ERR not found',
      '-ERR not found',
      expect.stringMatching(/^-WRONGTYPE/),
      1,
    ]);
  }
});

test('maxmemory refuses creation and growth, and evicts nothing', async () => {
  const { client } = await startServer({ maxmemory: '1mb' });
  await expectTranscript(
    client,
    `
    BF.RESERVE big 0.01 10000000             => ${OOM}
    CF.RESERVE big 10000000                  => ${OOM}
    BF.RESERVE half 0.01 400000              => OK
    COPY half again                          => ${OOM}
    BF.RESERVE steep 0.01 30 EXPANSION 32768 => OK
    DBSIZE                                   => 2
  `,
  );
  expect((await client.call('BF.MADD steep', numbered('item', 32))).slice(29)).toEqual([
    1,
    OOM,
    OOM,
  ]);

  await client.call('CF.RESERVE c 64 EXPANSION 2');
  expect((await client.pipeline(Array(1000).fill('CF.ADD c same'))).at(-1)).toBe(OOM);
  await expectTranscript(
    client,
    `
    CONFIG SET maxmemory 1                   => OK
    BF.ADD half x                            => 1
    BF.ADD new x                             => ${OOM}
    RENAME half same                         => OK
    BF.EXISTS same x                         => 1
    FLUSHALL                                 => OK
  `,
  );
  expect((await client.info()).used_memory).toBe('0');
});

test('SCANDUMP and LOADCHUNK move a filter of several chunks', async () => {
  const { client } = await startServer({ appendonly: 'no' });
  const items = numbered('item', 1000);
  await client.call('BF.INSERT from CAPACITY 13000000 ITEMS', items);
  const sizes = [];
  for (
    let [cursor, data] = await client.call('BF.SCANDUMP from 0');
    cursor !== 0;
    [cursor, data] = await client.call('BF.SCANDUMP from', cursor)
  ) {
    sizes.push(data.length);
    expect(await client.call('BF.LOADCHUNK to', cursor, data)).toBe('OK');
  }
  expect(sizes).toEqual([73, 2 ** 24, 1_142_888]);
  expect(await client.call('BF.MEXISTS to', items)).not.toContain(0);
});

test('a forged header is an error and creates no key', async () => {
  const { client } = await startServer();
  await client.pipeline(['BF.ADD b x', 'CF.ADD c x']);
  const forge = async (prefix, key, at, bytes) => {
    const header = Buffer.from((await client.call(`${prefix}.SCANDUMP`, key, 0))[1], 'latin1');
    header.set(bytes, at);
    return client.call(`${prefix}.LOADCHUNK forged 1`, header);
  };
  for (const [at, ...bytes] of [
    [0, 9],
    [8, 2],
    [12, 21],
    [28, 255],
    [60, 0],
    [72, 40],
  ]) {
    expect(await forge('BF', 'b', at, bytes)).toBe('-ERR received bad data');
  }
  expect(await forge('BF', 'b', 12, [1])).toMatch(/32-bit hash/);
  for (const [at, ...bytes] of [
    [8, 3],
    [24, 0],
    [24, 0, 0, 1],
    [32, 0],
    [34, 0],
    [36, 3],
    [14, 1],
  ]) {
    expect(await forge('CF', 'c', at, bytes)).toBe("-Couldn't create filter!");
  }
  expect(await forge('CF', 'c', 8, [0, 0, 0, 128, 0, 0, 0, 0, ...Array(8).fill(0), 255, 255])).toBe(
    OOM,
  );
  expect(await client.call('DBSIZE')).toBe(2);
});
