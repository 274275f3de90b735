import { expect, test } from 'vitest';
import { createMirror } from '../../index.ts';
import { createCertificate } from '../support/certificates.js';
import { isUsable, LONG, LONG_LEASES, mirrorOf } from '../support/mirrors.js';
import { freePort } from '../support/process.js';
import { numbered, range, seeded } from '../support/random.js';
import { startProxy } from '../support/replication.js';
import {
  backgroundSaveEnded,
  dumpAll,
  manualClock,
  startServer,
  stopTime,
} from '../support/server.js';
import { LARGE_FILTERS, randomUnit } from '../support/workload.js';

const asBooleans = (replies) => replies.map(Boolean);

test.each([
  'BF.RESERVE k 0.01 20',
  'BF.CREATE k CAPACITY 20 LAYOUT multiblock32 SEED 5',
  'BF.CREATE k CAPACITY 20 LAYOUT counting',
  'BF.CREATE k CAPACITY 900 LAYOUT firestore',
  'BF.CREATE k CAPACITY 200 KEEP',
  'BF.CREATE k CAPACITY 900 WINDOW 1000',
  'CF.RESERVE k 64 EXPANSION 2',
  'CF.CREATE k CAPACITY 20 ERROR 0.01',
])('after %s, a mirror agrees with the server as soon as each write returns', async (create) => {
  const started = await startServer(LONG_LEASES);
  const { client } = started;
  const family = create.slice(0, 2);
  await client.pipeline([create, [`${family}.INSERT`, 'k', 'ITEMS', ...numbered('id', 100)]]);
  const { mirror, errors } = await mirrorOf(started, LONG);
  await isUsable(mirror);
  const ids = numbered('id', 1500);
  const writes = [
    () => mirror.addMany(numbered('id', 300, 100)),
    () => client.pipeline(numbered('id', 50, 400).map((id) => `${family}.ADD k ${id}`)),
    () => client.call(family === 'CF' ? 'CF.MDEL k' : 'BF.DEL k', numbered('id', 200)),
    () =>
      client.pipeline(['MULTI', 'CF.DEL k id300', 'CF.COMPACT k', `${family}.ADD k id999`, 'EXEC']),
  ];
  for (const write of writes) {
    await write();
    const found = mirror.hasMany(ids);
    expect(found).toEqual(asBooleans(await client.call(`${family}.MEXISTS k`, ids)));
    expect(ids.map(mirror.has)).toEqual(found);
  }
  expect(errors).toEqual([]);
});

test('a mirror follows a fuse through its build and later adds', async () => {
  const started = await startServer(LONG_LEASES);
  const { client } = started;
  const id = await client.call('BF.REBUILD k BEGIN LAYOUT fuse');
  const { mirror } = await mirrorOf(started, LONG);
  await client.call(`BF.REBUILD k ADD ${id}`, numbered('id', 2000));
  await client.call(`BF.REBUILD k COMMIT ${id}`);
  await isUsable(mirror);
  await mirror.addMany(numbered('id', 3000, 1000));
  const ids = numbered('id', 9000);
  expect(mirror.hasMany(ids)).toEqual(asBooleans(await client.call('BF.MEXISTS k', ids)));
  expect(ids.map(mirror.has).indexOf(false)).toBeGreaterThanOrEqual(4000);
});

test('amid every kind of write, and snapshots, mirrors never lack an item and end equal', {
  tags: ['exhaustive'],
}, async () => {
  const random = seeded(1);
  const started = await startServer(LONG_LEASES);
  const { client, dir, stop } = started;
  const keys = ['b0', 'b1', 'b2', 'b3', 'c0', 'c1'];
  const mirrors = await Promise.all(
    keys.map(async (key) => (await mirrorOf(started, { key, ...LONG })).mirror),
  );
  const items = numbered('item', 300);
  const onServer = async (key) => {
    const family = /cf|cuckoo/i.test(await client.call('TYPE', key)) ? 'CF' : 'BF';
    return asBooleans(await client.call(`${family}.MEXISTS`, key, items));
  };
  for (const turn of range(400)) {
    if (turn % 100 === 50) await client.pipeline([...LARGE_FILTERS, 'BGSAVE']);
    await client.pipeline(randomUnit(random));
    const at = random.below(keys.length);
    const found = mirrors[at].hasMany(items);
    expect((await onServer(keys[at])).filter((isThere, item) => isThere && !found[item])).toEqual(
      [],
    );
  }
  for (const [at, key] of keys.entries()) {
    await client.call(`${key[0]}F.ADD ${key} last`);
    const expected = await onServer(key);
    await expect.poll(() => mirrors[at].hasMany(items)).toEqual(expected);
  }
  await backgroundSaveEnded(client);
  const state = await dumpAll(client);
  stop();
  expect(await dumpAll((await startServer({ dir })).client)).toEqual(state);
});

test('a copy is of one moment, while deletes, a snapshot and another copy go on', {
  tags: ['exhaustive'],
}, async () => {
  const started = await startServer(LONG_LEASES);
  const { client, server } = started;
  const ids = numbered('id', 20_000);
  await client.pipeline(['CF.RESERVE k 30000000', ['CF.INSERT', 'k', 'ITEMS', ...ids]]);
  const { usedBytes } = server.store.heap;
  const starting = [mirrorOf(started, LONG), mirrorOf(started, LONG)];
  await client.call('BGSAVE');
  for (const round of range(100)) {
    const some = ids.slice(200 * round, 200 * round + 100);
    await client.pipeline([
      ['CF.INSERT', 'k', 'ITEMS', ...some],
      ['CF.MDEL', 'k', ...some],
    ]);
  }
  await client.call('CF.MDEL k', ids.slice(0, 10_000));
  const expected = asBooleans(await client.call('CF.MEXISTS k', ids)).join();
  for (const { mirror } of await Promise.all(starting)) {
    await isUsable(mirror);
    expect(mirror.hasMany(ids).join() === expected).toBe(true);
  }
  await backgroundSaveEnded(client);
  await client.pipeline([
    'COPY k other',
    'RENAME other k',
    'BGSAVE',
    'CF.CLEAR k',
    'DEL k',
    'CF.RESERVE k 30000000',
  ]);
  await expect.poll(() => server.store.heap.usedBytes).toBe(usedBytes);
});

test('it gives true while there is no whole filter, and follows rebuilds, renames and expiry', async () => {
  const clock = manualClock();
  const started = await startServer(LONG_LEASES, { clock });
  const { client } = started;
  const { mirror, errors } = await mirrorOf(started, { ...LONG, normalize: String });
  const says = (expected) =>
    expect.poll(() => mirror.hasMany([1, 2, 3]).map(Number)).toEqual(expected);
  await expect.poll(() => errors).toEqual([expect.stringContaining('does not exist')]);
  let id = await client.call('BF.REBUILD k BEGIN');
  await mirror.add(1);
  await expect.poll(() => errors.at(-1)).toContain('unfinished');
  await says([1, 1, 1]);
  await client.call(`BF.REBUILD k COMMIT ${id}`);
  await says([1, 0, 0]);

  id = await client.call('BF.REBUILD k BEGIN');
  await client.pipeline([`BF.REBUILD k ADD ${id} 2`, `BF.REBUILD k COMMIT ${id}`]);
  expect(mirror.has(2)).toBe(true);
  await says([0, 1, 0]);
  await client.pipeline(['CF.ADD next 3', 'RENAME next k', 'EXPIRE k 5']);
  expect(mirror.has(3)).toBe(true);
  await says([0, 0, 1]);
  clock.nowMs += 6000;
  await says([1, 1, 1]);
});

test("a timed filter forgets by the server's clock", async () => {
  const clock = stopTime();
  const started = await startServer({}, { clock });
  await started.client.pipeline(['BF.CREATE k WINDOW 10', 'BF.ADD k old']);
  const { mirror } = await mirrorOf(started);
  await isUsable(mirror);
  expect(mirror.has('old')).toBe(true);
  clock.nowMs += 20_000;
  await expect.poll(() => mirror.has('old')).toBe(false);
  await mirror.add('new');
  expect(mirror.has('new')).toBe(true);
});

test('with maxStalenessMs, writers never wait, and an old copy gives true', async () => {
  const { client, port } = await startServer();
  await client.call('BF.ADD k a');
  const proxy = await startProxy(port);
  const { mirror } = await mirrorOf(proxy, { maxStalenessMs: 600 });
  await isUsable(mirror);
  proxy.stall();
  await client.call('BF.ADD k b');
  expect(await client.info()).toMatchObject({ lease_waits: '0', bloomery_longest_lease_ms: '0' });
  await expect.poll(() => mirror.has('never added')).toBe(true);
  proxy.flow();
  await expect.poll(() => mirror.hasMany(['b', 'never added'])).toEqual([true, false]);
});

test('it starts without its server, and connects with TLS, a password and a database', async () => {
  const { cert, settings } = await createCertificate();
  const port = await freePort();
  const { mirror } = await mirrorOf(
    {},
    { url: `rediss://:pw@127.0.0.1:${port}/2`, tls: { ca: cert } },
  );
  expect(mirror.has('z')).toBe(true);
  const { client } = await startServer({
    ...settings,
    requirepass: 'pw',
    'tls-port': port,
    'tls-auth-clients': 'no',
  });
  await client.pipeline(['AUTH pw', 'BF.ADD k z', 'SELECT 2', 'BF.ADD k é']);
  await expect.poll(() => mirror.hasMany([Uint8Array.of(0xe9), 'z'])).toEqual([true, false]);
  expect([7, ''].map(mirror.has)).toEqual([true, true]);
  await mirror.close();
  expect(mirror.has('z')).toBe(true);
});

test.each([
  [{ key: 'k', leaseMs: 1 }, 'leaseMs must be'],
  [{ key: 'k', leaseMs: 100, maxStalenessMs: 100 }, 'not both'],
])('the options %j are refused', async (options, message) => {
  await expect(createMirror(options)).rejects.toThrow(message);
});
