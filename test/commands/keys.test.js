import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compileGlob } from '../../engine/arguments/glob.ts';
import { connect } from '../support/client.js';
import { numbered, range, seeded } from '../support/random.js';
import { expectTranscript, manualClock, startServer } from '../support/server.js';

test('COPY makes an independent filter with the same expiry', async () => {
  const { client } = await startServer();
  await expectTranscript(
    client,
    `
    CF.ADD a x               => 1
    PEXPIREAT a 4102444800000 => 1
    COPY a b                 => 1
    COPY a b                 => 0
    CF.DEL b x               => 1
    CF.EXISTS a x            => 1
    COPY a b REPLACE         => 1
    CF.EXISTS b x            => 1
    PEXPIRETIME b            => 4102444800000
    COPY a a                 => -ERR source and destination objects are the same
    COPY a a DB 16           => -ERR DB index is out of range
    COPY a a DB 3            => 1
    MOVE a 3                 => 0
    MEMORY USAGE a           => 1665
    MEMORY USAGE none        => null
  `,
  );
});

test('a key expires when it is next used, or else in the background', async () => {
  const clock = manualClock();
  const { client } = await startServer({}, { clock });
  await client.pipeline([
    'BF.ADD used x',
    'BF.ADD idle x',
    'BF.ADD kept x',
    'EXPIRE used 10',
    'PEXPIRE idle 10000',
  ]);
  clock.nowMs += 8400;
  await expectTranscript(
    client,
    `
    TTL used                 => 2
    PTTL used                => 1600
    EXPIRE used 100 LT       => 0
    EXPIRE kept 100 GT       => 0
    EXPIRE kept 100 XX       => 0
    EXPIRE kept 1 NX XX      => -ERR NX and XX, GT or LT options...
    EXPIRE kept 9223372036854775807 => -ERR invalid expire time in 'expire' command
  `,
  );
  clock.nowMs += 1601;
  expect(await client.pipeline(['BF.EXISTS used x', 'KEYS *'])).toEqual([0, ['kept']]);
  await expect.poll(() => client.call('DBSIZE')).toBe(1);
  expect((await client.info()).expired_keys).toBe('2');
});

test('keys leave in the order of their expiries, however those were changed', async () => {
  const clock = manualClock();
  const { client, server } = await startServer({}, { clock });
  const { below } = seeded(1);
  const changes = range(900, () => [`k${below(300)}`, 1 + below(1000)]);
  await client.pipeline(
    changes.flatMap(([key, ms]) => [`BF.ADD ${key} x`, `PEXPIRE ${key} ${ms}`]),
  );
  const lifetimes = [...new Map(changes).values()];
  for (let elapsed = 100; elapsed <= 1100; elapsed += 100) {
    clock.nowMs += 100;
    server.store.expireDue(Infinity);
    expect(server.store.size).toBe(lifetimes.filter((ms) => ms >= elapsed).length);
  }
});

test('SCAN finds every key that stays, in bounded steps, while others come and go', async () => {
  const { client } = await startServer();
  const { below } = seeded(2);
  const staying = numbered('stay', 200);
  await client.pipeline(
    staying.flatMap((key, index) => [`BF.ADD go${index} x`, `BF.ADD ${key} x`]),
  );
  const seen = new Set();
  let cursor = '0';
  do {
    const [next, keys] = await client.call('SCAN', cursor, 'COUNT', 7, 'MATCH', 'stay*');
    expect(keys.length).toBeLessThanOrEqual(7);
    for (const key of keys) seen.add(key);
    await client.pipeline([
      ...range(9, () => `DEL go${below(400)}`),
      ...range(4, () => `BF.ADD go${below(400)} x`),
    ]);
    cursor = next;
  } while (cursor !== '0');
  expect(seen).toEqual(new Set(staying));
});

test.each([
  ['h?llo', 'hello', 'hllo'],
  ['h[ae]llo', 'hallo', 'hillo'],
  ['h[^e]llo', 'hallo', 'hello'],
  ['h[z-a]', 'hm', 'hA'],
  ['a\\*', 'a*', 'ab'],
  ['[\\]]', ']', '\\'],
  ['[ab', 'b', '['],
  [`${'a*'.repeat(200)}b`, `${'a'.repeat(300)}b`, 'a'.repeat(3000)],
])('pattern %#', (pattern, match, mismatch) => {
  expect(compileGlob(pattern)(match), match).toBe(true);
  expect(compileGlob(pattern)(mismatch), mismatch).toBe(false);
});

test('stars and question marks match as a regular expression does', () => {
  const text = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 7 });
  fc.assert(
    fc.property(text('a', 'b', '*', '?'), text('a', 'b'), (pattern, key) => {
      expect(compileGlob(pattern)(key)).toBe(
        new RegExp(`^${pattern.replaceAll('*', '.*').replaceAll('?', '.')}$`).test(key),
      );
    }),
    { numRuns: 1000 },
  );
});

test.each([
  ['BF.ADD w new', null],
  ['RENAME other w', null],
  ['EXPIRE w 500', null],
  ['FLUSHALL', null],
  ['BF.EXISTS w x', ['PONG']],
  ['BF.ADD other y', ['PONG']],
])("after another client's %s, a watching EXEC returns %j", async (command, reply) => {
  const { client, port } = await startServer();
  await client.pipeline(['BF.ADD w x', 'BF.ADD other x', 'WATCH w']);
  await (await connect(port)).call(command);
  expect((await client.pipeline(['MULTI', 'PING', 'EXEC'])).at(-1)).toEqual(reply);
});

test('a watched key that expires fails the EXEC', async () => {
  const clock = manualClock();
  const { client } = await startServer({}, { clock });
  await client.pipeline(['BF.ADD w x', 'EXPIRE w 1', 'WATCH w', 'MULTI', 'PING']);
  clock.nowMs += 1001;
  expect(await client.call('EXEC')).toBeNull();
});

test('a transaction past its size limit is refused whole', { tags: ['exhaustive'] }, async () => {
  const { client } = await startServer();
  const item = 'x'.repeat(2 ** 26);
  await client.call('MULTI');
  for (let queued = 0; queued < 3; queued++)
    expect(await client.call('BF.ADD k', item)).toBe('QUEUED');
  expect(await client.call('BF.ADD k', item)).toMatch(/^-ERR a transaction is limited/);
  expect(await client.pipeline(['EXEC', 'DBSIZE'])).toEqual([
    expect.stringMatching(/^-EXECABORT/),
    0,
  ]);
});
