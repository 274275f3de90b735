// Filters with PARTS on a single server. test/interop/cluster-parts.test.js has them on several.

import fs from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { BYTES } from '../../filters/items/types.ts';
import { capacityOfPart, splitByPart } from '../../filters/parts/shares.ts';
import { createGuard, createMirror } from '../../index.ts';
import { OutOfMemoryError } from '../../kernel/index.ts';
import { spansOf } from '../../library/spans.ts';
import { connect } from '../support/client.js';
import { ITEMS, WRITTEN_AT_MS } from '../support/every-kind.js';
import { partOf } from '../support/models.js';
import { partKeysAt } from '../support/parts.js';
import { numbered, range, seeded } from '../support/random.js';
import { startReplica } from '../support/replication.js';
import {
  expectTranscript,
  fixture,
  manualClock,
  startServer,
  temporaryDirectory,
} from '../support/server.js';
import { stateOf } from '../support/state.js';

const ones = (items) => items.map(() => 1);
const storedParts = async (client) => Number((await client.info('bf')).parts);

test('items go to the parts that docs/formats.md gives, and no part overflows', () => {
  const items = numbered('item', 20_000);
  const shares = splitByPart(spansOf(items), 0, { parts: 7, itemType: BYTES });
  for (const [part, share] of shares.entries()) {
    expect(share.slice(0, 50).map((item) => partOf(items[item], 7))).toEqual(range(50, () => part));
    expect(share.length).toBeLessThanOrEqual(capacityOfPart(items.length, 7));
  }
  expect(capacityOfPart(1e9, 8) / (1e9 / 8)).toBeLessThan(1.001);
});

test('the ordinary commands work on the whole, and the parts are hidden', async () => {
  const { client } = await startServer();
  await expectTranscript(
    client,
    `
    BF.CREATE k CAPACITY 1000 ERROR 0.0001 LAYOUT counting PARTS 4 => OK
    BF.CREATE k PARTS 4                 => -ERR item exists
    BF.RESERVE k 0.01 10                => -ERR item exists
    BF.ADD k a                          => 1
    BF.MADD k a b c d                   => [0,1,1,1]
    BF.INSERT k CAPACITY 5 ITEMS e a    => [1,0]
    BF.MEXISTS k x a y e                => [0,1,0,1]
    BF.COUNT k a                        => 3
    BF.DEL k x b                        => [0,1]
    BF.EXISTS k b                       => 0
    BF.INFO k CAPACITY                  => [1000]
    BF.INFO k ERROR                     => "0.0001"
    CF.EXISTS k a                       => -WRONGTYPE...
    CF.CREATE c CAPACITY 1000 ERROR 0.0001 PARTS 3 => OK
    CF.ADD c a                          => 1
    CF.ADDNX c a                        => 0
    CF.INSERT c ITEMS a b               => [1,1]
    CF.INSERTNX c ITEMS b c             => [0,1]
    CF.COUNT c a                        => 2
    CF.DEL c a                          => 1
    CF.MDEL c b x                       => [1,0]
    CF.MEXISTS c a b c                  => [1,0,1]
    CF.COMPACT c                        => OK
    BF.EXISTS c a                       => -WRONGTYPE...
    KEYS *                              => ["k","c"]
    DBSIZE                              => 2
    EXISTS k c nothing                  => 2
    TYPE k                              => BMYparts-
    BF.CLEAR k                          => OK
    BF.CARD k                           => 0
    BF.EXISTS k a                       => 0
  `,
  );
  expect(await client.map('CF.STATS c')).toMatchObject({ items: 2, capacity: 1000, parts: 3 });
  expect(await client.map('CF.INFO c')).toMatchObject({ 'Number of items inserted': 2 });
  expect(await client.map('FILTERHEALTH c')).toMatchObject({ key: 'c', items: 2, concerns: [] });
  expect((await client.call('SCAN 0 COUNT 100'))[1].sort()).toEqual(['c', 'k']);
  expect(await storedParts(client)).toBe(7);
  await client.call('BF.ADD plain x');
  expect(await client.call('DEL k plain nothing c k')).toBe(3);
  expect(await client.info('memory')).toMatchObject({ used_memory: '0' });
});

test('what is not supported is refused by name, and changes nothing', async () => {
  const { client } = await startServer();
  await client.pipeline(['BF.CREATE k PARTS 2', 'BF.ADD k a', 'BF.ADD plain b']);
  for (const command of [
    'COPY k other',
    'COPY plain k REPLACE',
    'MOVE k 1',
    'DUMP k',
    'RESTORE k 0 x REPLACE',
    'BF.MERGE UNION k plain',
    'BF.MERGE UNION plain k',
    'BF.COMPARE plain k',
    'BF.MATCH a DENY k',
    'BF.EXPORT k GUAVA',
    'BF.DEBUG k',
    'WATCH k',
    'MIRROR k',
  ])
    expect(await client.call(command)).toBe(
      `-ERR ${command.split(' ')[0]} cannot be used on a filter with PARTS`,
    );
  await expectTranscript(
    client,
    `
    RENAME plain k                          => -ERR a filter with PARTS can be replaced only...
    BF.CREATE x PARTS 0                     => -ERR PARTS must be an integer from 1 to 1024
    BF.CREATE x PARTS 2 KEEP                => -ERR PARTS cannot be used with KEEP...
    BF.CREATE x PARTS 2 LAYOUT guava        => -ERR PARTS cannot be used with LAYOUT guava...
    BF.CREATE ${'x'.repeat(1025)} PARTS 2   => -ERR the key of a filter with PARTS is limited...
    BF.REBUILD plain BEGIN PARTS 2          => -ERR a rebuild cannot give PARTS...
    BF.REBUILD k BEGIN PARTS 3              => -ERR a rebuild cannot change the number of parts...
    FILTERPARTS k REMOVE                    => -ERR unknown step 'REMOVE'
    BF.MEXISTS k a b                        => [1,0]
    DBSIZE                                  => 2
  `,
  );
  expect((await client.pipeline(['MULTI', 'BF.EXISTS k a', 'TTL k', 'EXEC'])).at(-1)).toEqual([
    '-ERR BF.EXISTS in a transaction cannot be used on a filter with PARTS',
    -1,
  ]);
});

test.each([
  'BF.CREATE k CAPACITY 60000 ERROR 0.01 NONSCALING PARTS 16',
  'BF.CREATE k CAPACITY 60000 ERROR 0.01 NONSCALING LAYOUT block64 PARTS 16',
  'BF.CREATE k CAPACITY 5000 ERROR 0.01 LAYOUT multiblock32 PARTS 5',
  'CF.CREATE k CAPACITY 60000 ERROR 0.01 NONSCALING PARTS 16',
])('after %s, 60,000 items fit, keep their order, and stay within the rate', async (create) => {
  const { client } = await startServer();
  const [prefix, items] = [create.slice(0, 2), numbered('item', 60_000)];
  await client.call(create);
  const added = await client.call(`${prefix}.INSERT k NOCREATE ITEMS`, items);
  expect(added.filter((reply) => reply === 0 || reply === 1)).toHaveLength(items.length);
  const mixed = items.flatMap((item) => [item, `not ${item}`]);
  const found = await client.call(`${prefix}.MEXISTS k`, mixed);
  expect(found.filter((_, at) => at % 2 === 0)).toEqual(ones(items));
  expect(found.filter((reply, at) => at % 2 === 1 && reply).length).toBeLessThan(660);
});

test('a pipeline keeps its order around commands that wait for parts', async () => {
  const { client } = await startServer({ 'command-slice-ms': 0 });
  const items = numbered('item', 300);
  const replies = await client.pipeline([
    'BF.CREATE k CAPACITY 1000 ERROR 1e-9 PARTS 3',
    ...items.map((item) => `BF.ADD k ${item}`),
    'ECHO middle',
    ...items.flatMap((item) => [`BF.EXISTS k ${item}`, `BF.EXISTS k not${item}`]),
    'PEXPIRE k -1',
    'BF.EXISTS k item1',
    'BF.ADD k item1',
    'TYPE k',
  ]);
  expect(replies).toEqual([
    'OK',
    ...ones(items),
    'middle',
    ...items.flatMap(() => [1, 0]),
    ...[1, 0, 1, 'MBbloom--'],
  ]);
  expect(await storedParts(client)).toBe(0);
});

test('a full part is reported as RedisBloom reports a full filter', async () => {
  const { client } = await startServer();
  await client.call('BF.CREATE k CAPACITY 10 ERROR 1e-9 NONSCALING PARTS 2');
  const items = numbered('item', 100);
  const replies = await client.call('BF.MADD k', items);
  expect(replies).toEqual([...ones(replies.slice(1)), '-ERR non scaling filter is full']);
  expect(replies.length).toBeGreaterThan(10);
  const added = await client.pipeline(items.map((item) => `BF.ADD k more${item}`));
  expect(new Set(added)).toEqual(new Set(['-ERR non scaling filter is full']));
});

test('a missing part is an error, never a 0, until a rebuild replaces it', async () => {
  const { client } = await startServer();
  const items = numbered('item', 50);
  await client.call('BF.CREATE k CAPACITY 1000 LAYOUT counting PARTS 3');
  await client.call('BF.MADD k', items);
  const [, lost] = await partKeysAt(client, 'k');
  await client.call('DEL', lost);
  const item = items.find((each) => partOf(each, 3) === 1);
  for (const command of ['BF.EXISTS k', 'BF.ADD k', 'BF.DEL k', 'BF.COUNT k', `BF.ADD ${lost}`])
    expect(await client.call(command, item)).toBe('-PARTDOWN part 1 of the filter is missing');
  expect(await client.call('BF.MEXISTS k', items)).toMatch(/^-PARTDOWN/);
  for (const command of ['BF.CARD k', 'FILTERHEALTH k', 'MEMORY USAGE k'])
    expect(await client.call(command)).toMatch(/^-PARTDOWN/);

  const id = await client.call('BF.REBUILD k BEGIN');
  expect(await client.call('BF.EXISTS k', item)).toMatch(/^-BUILDING/);
  await client.pipeline([['BF.REBUILD', 'k', 'ADD', id, ...items], `BF.REBUILD k COMMIT ${id}`]);
  expect(await client.call('BF.DEL k', items)).toEqual(ones(items));
});

test.each(['BF', 'CF'])(
  '%s.REBUILD works on the whole, and keeps the adds made meanwhile',
  async (prefix) => {
    const { client } = await startServer();
    const rebuild = `${prefix}.REBUILD k`;
    const [old, exported, late] = ['old', 'row', 'late'].map((name) => numbered(name, 200));
    let id = await client.call(`${rebuild} BEGIN CAPACITY 1000 ERROR 1e-7 PARTS 4`);
    expect(await client.call(`${prefix}.EXISTS k x`)).toMatch(/^-BUILDING/);
    await client.call(`${rebuild} ADD ${id}`, old);
    expect(await client.call(`${rebuild} COMMIT ${id}`)).toBe('OK');

    id = await client.call(`${rebuild} BEGIN CAPACITY 5000`);
    expect(await client.call(`${rebuild} BEGIN`)).toMatch(/under way/);
    expect(await client.call(`${rebuild} COMMIT ${id}`)).toMatch(/0 items, under half of .* 200/);
    await client.call(`${prefix}.INSERT k ITEMS`, late);
    await client.call(`${rebuild} ADD ${id}`, exported);
    expect(await client.map(`${rebuild} STATUS`)).toMatchObject({
      state: 'building',
      id,
      items: 400,
    });
    expect(await client.call(`${rebuild} COMMIT ${id}`)).toBe('OK');
    expect(await client.call(`${prefix}.MEXISTS k`, exported, late)).toEqual(ones(range(400)));
    expect(await client.call(`${prefix}.MEXISTS k`, old)).not.toContain(1);
    expect(await client.map(`${prefix}.STATS k`)).toMatchObject({ capacity: 5000, parts: 4 });

    id = await client.call(`${rebuild} BEGIN CAPACITY 4 NONSCALING`);
    expect(await client.call(`${rebuild} ADD ${id}`, exported)).toMatch(
      /has failed, since .* full/,
    );
    expect(await client.call(`${rebuild} COMMIT ${id} FORCE`)).toMatch(/has failed, since in part/);
    await client.call(`${rebuild} ABORT`);
    expect(await client.map(`${rebuild} STATUS`)).toMatchObject({
      state: 'none',
      'old-items': 400,
    });
    expect(await client.info('bf')).toMatchObject({ rebuilds: '0' });
  },
);

test('a filter that does not fit leaves nothing behind, and an expired one frees its parts', async () => {
  const clock = manualClock();
  const { client } = await startServer({ maxmemory: '1mb' }, { clock });
  expect(await client.call('BF.CREATE k CAPACITY 2000000 PARTS 8')).toMatch(/^-OOM/);
  expect(await client.info('memory')).toMatchObject({ used_memory: '0' });
  await client.call('BF.CREATE k PARTS 8 EX 10');
  expect(await client.call('TTL k')).toBe(10);
  clock.nowMs += 10_001;
  expect(await client.call('KEYS *')).toEqual([]);
  await expect.poll(async () => (await client.info('memory')).used_memory).toBe('0');
});

test('a change that is refused for memory has no later effect, and one that has begun says so', async () => {
  const { client, server } = await startServer();
  await client.pipeline(['BF.CREATE k CAPACITY 100000 PARTS 4', 'BF.ADD k a']);
  await expectTranscript(
    client,
    `
    CONFIG SET maxmemory 10kb => OK
    BF.CLEAR k                => -OOM...
    RENAME k longer           => -OOM...
    BF.EXISTS k a             => 1
    CONFIG SET maxmemory 0    => OK
    BF.EXISTS k a             => 1`,
  );
  // Others take the memory of the old parts before the new ones can.
  vi.spyOn(server.store.heap, 'allocateAll').mockImplementation(() => {
    throw new OutOfMemoryError('there is none');
  });
  for (const command of ['BF.CLEAR k', 'BF.EXISTS k a'])
    expect(await client.call(command)).toMatch(/^-PARTDOWN OOM there is none. .* will be finished/);
  server.store.heap.allocateAll.mockRestore();
  expect(await client.call('BF.EXISTS k a')).toBe(0);
});

test("advice for an overfull filter does not give one part's capacity", async () => {
  const { client } = await startServer();
  await client.call('BF.CREATE k CAPACITY 4000 PARTS 4');
  await client.call('BF.MADD k', numbered('item', 12_000));
  expect((await client.map('FILTERHEALTH k')).concerns.flat().join('|')).toMatch(
    /outgrown its capacity\..* about 5 times/,
  );
});

test('a crash after any record of the log leaves each filter whole, or an error', async () => {
  const { client, server } = await startServer({ save: '' });
  const items = numbered('item', 40);
  const crashes = [];
  const copyDirectory = () => {
    crashes.push(temporaryDirectory());
    for (const name of fs.readdirSync(server.settings.dir).filter((each) => /aof$/.test(each)))
      fs.copyFileSync(`${server.settings.dir}/${name}`, `${crashes.at(-1)}/${name}`);
  };
  for (const key of ['k', 'next']) {
    await client.call(`BF.CREATE ${key} CAPACITY 100 PARTS 3`);
    await client.call(`BF.MADD ${key}`, items);
  }
  const { writes } = server.store;
  // A flush before each record gives the log every state in between.
  const begin = writes.begin.bind(writes);
  writes.begin = (database) => {
    if (!writes.isInTransaction && !writes.current.isPrivate) {
      writes.flush();
      copyDirectory();
    }
    return begin(database);
  };
  await client.call('RENAME next k');
  const id = await client.call('BF.REBUILD k BEGIN');
  await client.call(`BF.REBUILD k ADD ${id}`, items);
  await client.call(`BF.REBUILD k COMMIT ${id}`);
  const lastWhole = crashes.length;
  await client.pipeline(['BF.CLEAR k', 'DEL k']);
  expect(crashes.length).toBeGreaterThan(15);
  for (const [index, dir] of crashes.entries()) {
    const after = await startServer({ dir });
    const found = await after.client.call('BF.MEXISTS k', items);
    if (index <= lastWhole) expect(found, `record ${index}`).toEqual(ones(items));
    else expect(new Set(found), `record ${index}`).toEqual(new Set([0]));
    expect(await storedParts(after.client)).toBe(3 * (await after.client.call('DBSIZE')));
    after.stop();
  }
});

test('under random commands from several clients, a replica and a restart arrive at the same state', async () => {
  const { port, server, dir, stop } = await startServer({ 'command-slice-ms': 0 });
  const replica = await startReplica(port);
  await Promise.all(
    range(3, async (seed) => {
      const [client, { pick, below }] = [await connect(port), seeded(seed)];
      const key = () => pick(['a', 'b']);
      for (let turn = 0; turn < 150; turn++) {
        const name = key();
        const { id } = await client.map(`BF.REBUILD ${name} STATUS`);
        const command = pick([
          `BF.CREATE ${name} CAPACITY 50 PARTS ${1 + below(4)}`,
          `BF.CREATE ${name} CAPACITY 50 PARTS 3 WINDOW 1000`,
          `BF.INSERT ${name} NOCREATE ITEMS ${numbered('item', 30, below(500)).join(' ')}`,
          `BF.INSERT ${name} NOCREATE ITEMS ${below(500)}`,
          `BF.REBUILD ${name} ${pick(['BEGIN', `COMMIT ${id} FORCE`, `ADD ${id} x y z`, 'ABORT'])}`,
          `BF.REBUILD ${name} ${pick(['BEGIN PARTS 3', `COMMIT ${id} FORCE`])}`,
          pick([`DEL ${name}`, `BF.CLEAR ${name}`, `RENAME ${name} ${key()}`, 'BGSAVE']),
        ]);
        expect(String(await client.call(command)), command).not.toMatch(/PARTDOWN|TRYAGAIN/);
      }
    }),
  );
  const state = stateOf(server.store);
  await expect.poll(() => stateOf(replica.server.store)).toEqual(state);
  stop();
  expect(stateOf((await startServer({ dir })).server.store)).toEqual(state);
});

test('a replica serves lookups, and a user reaches only the parts of its own keys', async () => {
  const { client, port } = await startServer();
  await client.pipeline(['BF.CREATE mine PARTS 2', 'BF.CREATE theirs PARTS 2', 'BF.ADD mine a']);
  const replica = await startReplica(port);
  expect(await replica.client.call('BF.MEXISTS mine a b')).toEqual([1, 0]);
  expect(await replica.client.call('BF.ADD mine b')).toMatch(/^-READONLY/);

  await client.call('ACL SETUSER app on nopass ~mine +bf.exists +bf.add');
  const app = await connect(port);
  await app.call('AUTH app x');
  const [[mine], [theirs]] = await Promise.all(
    ['mine', 'theirs'].map((key) => partKeysAt(client, key)),
  );
  expect(
    await app.pipeline(['BF.ADD mine b', `BF.EXISTS ${mine} x`, `BF.EXISTS ${theirs} x`]),
  ).toEqual([1, 0, '-NOPERM No permissions to access a key']);
});

test('a client that caches is told at once to forget a lookup', async () => {
  const { client } = await startServer();
  await client.pipeline(['HELLO 3', 'BF.CREATE k PARTS 2', 'CLIENT TRACKING ON']);
  expect(await client.raw(['BF.EXISTS', 'k', 'a'])).toBe('#f\r\n');
  expect(await client.read()).toEqual(['invalidate', ['k']]);
});

test('a guard follows a key through new parts and none, and a mirror fails open', async () => {
  const { client, port } = await startServer();
  await client.call('BF.CREATE k CAPACITY 1000 ERROR 1e-9 PARTS 3');
  const errors = [];
  const options = { url: `redis://127.0.0.1:${port}`, key: 'k', timeoutMs: 120_000 };
  const guard = await createGuard(options);
  const mirror = await createMirror({ ...options, onError: ({ message }) => errors.push(message) });
  await expect.poll(() => errors[0]).toContain('PARTS');
  onTestFinished(() => Promise.all([guard.close(), mirror.close()]));
  const items = [...numbered('item', 20), 'café'];
  const utf8 = items.map((item) => Buffer.from(item));
  for (const [prefix, ...replacement] of [
    ['BF', 'PING'],
    ['BF', 'BF.CLEAR k'],
    ['CF', 'CF.CREATE new CAPACITY 1000 ERROR 1e-7 PARTS 5', 'RENAME new k'],
    ['BF', 'DEL k', 'BF.RESERVE k 1e-9 1000'],
    ['BF', 'DEL k', 'BF.CREATE k CAPACITY 1000 ERROR 1e-9 PARTS 2'],
  ]) {
    await client.pipeline(replacement);
    await guard.addMany(items);
    expect(await client.call(`${prefix}.MEXISTS k`, utf8)).toEqual(ones(items));
    await client.call(`${prefix}.ADD k direct`);
    expect(await guard.mayExistMany(['direct', 'absent', 'café'])).toEqual([true, false, true]);
  }
  expect(guard.stats().failedOpen).toBe(0);
  await client.call('DEL', (await partKeysAt(client, 'k'))[0]);
  const absent = numbered('absent', 30);
  expect(await guard.mayExistMany(absent)).toEqual(absent.map((item) => partOf(item, 2) === 0));
  await expect(guard.addMany(absent)).rejects.toThrow('part 0 of the filter is missing');
  expect(mirror.has('absent')).toBe(true);
});

test('SCANDUMP and LOADCHUNK carry the whole, which is an error until its last chunk', async () => {
  const { client } = await startServer();
  const items = numbered('item', 300);
  await client.call('BF.CREATE k CAPACITY 20 PARTS 3');
  await client.call('BF.MADD k', items);
  for (let [cursor, data] = await client.call('BF.SCANDUMP k 0'); cursor !== 0; ) {
    if (cursor > 1)
      expect(await client.call('BF.MEXISTS copy', items)).toMatch(/^-(PARTDOWN|INCOMPLETE)/);
    expect(await client.call('BF.LOADCHUNK copy', cursor, data)).toBe('OK');
    [cursor, data] = await client.call('BF.SCANDUMP k', cursor);
  }
  expect(await client.call('BF.MEXISTS copy', items)).toEqual(ones(items));
  const [, header] = await client.call('BF.SCANDUMP k 0');
  for (const spoilt of [
    header.slice(0, -1),
    header.replace('"tags":["', '"tags":["}'),
    header.replace('bloom', 'cuckoo'),
  ])
    expect(await client.call('BF.LOADCHUNK bad 1', spoilt)).toBe('-ERR received bad data');
});

test.each(['snapshot', 'log'])('a version 1 %s with parts opens whole', async (name) => {
  const dir = temporaryDirectory();
  fs.cpSync(fixture(`formats/v1-parts/${name}`), dir, { recursive: true });
  const { client } = await startServer({ dir }, { clock: manualClock(WRITTEN_AT_MS) });
  const { id } = await client.map('CF.REBUILD cf STATUS');
  expect(await client.call('CF.REBUILD cf COMMIT', id)).toBe('OK');
  for (const command of ['BF.MEXISTS bf', 'CF.MEXISTS cf'])
    expect(await client.call(command, ITEMS)).toEqual(ones(ITEMS));
  expect(await client.pipeline(['TTL bf', 'DBSIZE'])).toEqual([3600, 2]);
});
