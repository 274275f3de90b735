import fs from 'node:fs';
import net from 'node:net';
import { describe, expect, test } from 'vitest';
import { spawnServer } from '../support/process.js';
import { numbered, range, seeded } from '../support/random.js';
import { startReplica } from '../support/replication.js';
import {
  backgroundSaveEnded,
  expectTranscript,
  fixture,
  manualClock,
  startServer,
  stopTime,
  temporaryDirectory,
} from '../support/server.js';
import { stateOf } from '../support/state.js';
import { LARGE_FILTERS, randomUnit } from '../support/workload.js';

const error = (text) => expect.stringMatching(new RegExp(`^-.*${text}`));
const allOnes = (items) => items.map(() => 1);

test.each([
  'BF.RESERVE k 0.000001 1000',
  'BF.RESERVE k 0.000001 1000 NONSCALING',
  'BF.CREATE k CAPACITY 1000 ERROR 0.000001 LAYOUT multiblock64 SEED 7',
  'BF.CREATE k CAPACITY 1000 ERROR 0.000001 LAYOUT counting',
  'BF.CREATE k CAPACITY 1000 ERROR 0.000001 LAYOUT guava',
  'BF.CREATE k CAPACITY 1000 ERROR 0.000001 KEEP',
  'BF.CREATE k CAPACITY 1000 ERROR 0.000001 WINDOW 60',
  'CF.RESERVE k 4000 BUCKETSIZE 4 EXPANSION 2',
  'CF.CREATE k CAPACITY 1000 ERROR 0.000001',
])(
  'after %s, a rebuild gives the same kind of filter, with the export and the later adds',
  async (create) => {
    const { client } = await startServer({}, { clock: stopTime() });
    const family = create.slice(0, 2);
    const call = (line) => client.call(`${family}.${line}`);
    await client.pipeline([create, create.replace(' k ', ' model '), 'EXPIRE k 500']);
    await call('INSERT k ITEMS gone kept again');
    const id = await call('REBUILD k BEGIN');
    await call(`INSERT${family === 'CF' ? 'NX' : ''} k ITEMS again new`);
    expect(await call(`REBUILD k ADD ${id} kept old`)).toBe('OK');
    expect(await call('MEXISTS k gone new old')).toEqual([1, 1, 0]);
    expect(await client.map(`${family}.REBUILD k STATUS`)).toMatchObject({
      state: 'building',
      id,
      items: 4,
    });
    expect(await call(`REBUILD k COMMIT ${id}`)).toBe('OK');

    expect(await call('MEXISTS k gone kept again new old')).toEqual([0, 1, 1, 1, 1]);
    expect(await client.call('TTL k')).toBe(500);
    await call('INSERT model ITEMS again new kept old');
    expect(await client.call('DUMP k')).toBe(await client.call('DUMP model'));
  },
);

test.each([
  [
    'BF.RESERVE k 0.01 100',
    'CAPACITY 500 ERROR 0.001 EXPANSION 4',
    'BF.RESERVE m 0.001 500 EXPANSION 4',
  ],
  ['BF.RESERVE k 0.01 100', 'NONSCALING LAYOUT classic', 'BF.RESERVE m 0.01 100 NONSCALING'],
  ['BF.RESERVE k 0.01 100 NONSCALING', 'EXPANSION 2', 'BF.RESERVE m 0.01 100'],
  ['BF.RESERVE k 0.02 100', 'SEED 3', 'BF.CREATE m CAPACITY 100 ERROR 0.02 SEED 3'],
  ['BF.RESERVE k 0.02 100', 'KEEP', 'BF.CREATE m CAPACITY 100 ERROR 0.02 KEEP'],
  [
    'BF.CREATE k SEED 3 WINDOW 9',
    'OVERFILL LAYOUT block64',
    'BF.CREATE m SEED 3 OVERFILL LAYOUT block64',
  ],
  [
    'BF.CREATE k SEED 3 OVERFILL',
    'BITS 640 HASHES 2',
    'BF.CREATE m SEED 3 CAPACITY 100 BITS 640 HASHES 2',
  ],
  [
    'CF.RESERVE k 64 BUCKETSIZE 4',
    'CAPACITY 512 NONSCALING',
    'CF.RESERVE m 1024 BUCKETSIZE 4 EXPANSION 0',
  ],
  ['CF.RESERVE k 64 EXPANSION 2', 'ERROR 0.001', 'CF.CREATE m CAPACITY 64 ERROR 0.001'],
  ['BF.EXISTS k none', 'CAPACITY 500', 'BF.RESERVE m 0.01 500'],
  ['CF.EXISTS k none', 'CAPACITY 500 ERROR 0.01', 'CF.CREATE m CAPACITY 500 ERROR 0.01'],
])('after %s, BEGIN %s is like %s', async (create, options, model) => {
  const { client } = await startServer();
  const rebuild = `${create.slice(0, 2)}.REBUILD k`;
  const [, , id] = await client.pipeline([create, model, `${rebuild} BEGIN ${options}`]);
  expect(await client.call(`${rebuild} COMMIT ${id}`)).toBe('OK');
  expect(await client.call('DUMP k')).toBe(await client.call('DUMP m'));
});

test('each step checks its arguments, and COMMIT refuses a filter that has shrunk', async () => {
  const { client } = await startServer();
  const [, id] = await client.pipeline(['BF.MADD k a b c d e', 'BF.REBUILD k BEGIN']);
  await expectTranscript(
    client,
    `BF.REBUILD k BEGIN               => -ERR a rebuild of this key is under way...
     CF.REBUILD k STATUS              => -WRONGTYPE...
     BF.REBUILD k ADD other a         => -ERR that is not the ID...
     BF.REBUILD k ABORT other         => -ERR that is not the ID...
     BF.REBUILD k SWAP ${id} 1        => -ERR unknown step 'SWAP'...
     BF.REBUILD k COMMIT              => -ERR wrong number...
     BF.REBUILD k ADD ${id} a b       => OK
     BF.REBUILD k COMMIT ${id}        => -ERR the new filter has 2 items, under half of the old one's 5...
     BF.REBUILD k COMMIT ${id} FORCE  => OK
     BF.REBUILD k COMMIT ${id} FORCE  => -ERR this key has no rebuild
     BF.REBUILD k BEGIN EX 5          => -ERR EX is only for a new key...
     BF.MEXISTS k a c                 => [1, 0]`,
  );
});

test.each([
  ['BF.CREATE k LAYOUT counting', 'BF', 'BF.DEL k a'],
  ['CF.RESERVE k 100', 'CF', 'CF.DEL k a'],
  ['PING', 'CF', 'CF.MDEL k a'],
])('after %s, a delete does not reach the new filter', async (create, family, del) => {
  const { client } = await startServer();
  const [, id] = await client.pipeline([
    create,
    `${family}.REBUILD k BEGIN`,
    `${family}.ADD k a`,
    del,
  ]);
  await client.call(`${family}.REBUILD k COMMIT ${id}`);
  expect(await client.call(`${family}.EXISTS k a`)).toBe(1);
});

test('CF.ADDNX of one item, again and again, leaves one copy in the new filter', async () => {
  const { client } = await startServer();
  const [, id] = await client.pipeline([
    'CF.ADD k a',
    'CF.REBUILD k BEGIN',
    ...Array(50).fill('CF.ADDNX k a'),
    'CF.ADD k b',
    'CF.ADD k b',
  ]);
  expect(
    await client.pipeline([`CF.REBUILD k COMMIT ${id}`, 'CF.COUNT k a', 'CF.COUNT k b']),
  ).toEqual(['OK', 1, 2]);
});

test('a timed filter remembers for a window from the COMMIT, however long the rebuild took', async () => {
  const clock = stopTime();
  const { client } = await startServer({}, { clock });
  const [, id] = await client.pipeline(['BF.CREATE k WINDOW 10', 'BF.REBUILD k BEGIN']);
  clock.nowMs += 100_000;
  await client.pipeline(['BF.ADD k a', `BF.REBUILD k COMMIT ${id}`]);
  clock.nowMs += 10_000;
  expect(await client.call('BF.EXISTS k a')).toBe(1);
});

describe('a key that BEGIN creates', () => {
  test('takes adds, but nothing can read or copy it until the COMMIT', async () => {
    const { client } = await startServer({}, { clock: manualClock() });
    const [id] = await client.pipeline([
      'BF.REBUILD k BEGIN LAYOUT guava EX 50',
      'BF.ADD k a',
      'BF.ADD other a',
    ]);
    for (const line of [
      'BF.EXISTS k b',
      'BF.MEXISTS k b',
      'CF.EXISTS k b',
      'BF.COUNT k b',
      'BF.MATCH b DENY k',
      'BF.SCANDUMP k 0',
      'BF.EXPORT k GUAVA',
      'BF.COMPARE k k',
      'BF.MERGE UNION new k',
      'DUMP k',
      'COPY k new',
    ])
      expect(await client.call(line), line).toEqual(error('BUILDING'));
    expect(
      await client.pipeline([`BF.REBUILD k COMMIT ${id}`, 'BF.MEXISTS k a b', 'TTL k']),
    ).toEqual(['OK', [1, 0], 50]);
  });

  test.each(['BF.CLEAR k', 'BF.MADD k a b c d e', 'RENAME k t;RENAME t k'])(
    'stays unreadable once %s has made it fail',
    async (lines) => {
      const { client } = await startServer();
      await client.pipeline(['BF.REBUILD k BEGIN CAPACITY 2 NONSCALING', ...lines.split(';')]);
      expect(await client.call('BF.EXISTS k z')).toEqual(error('BUILDING.*failed'));
      expect(
        await client.pipeline([
          'BF.REBUILD k BEGIN',
          'BF.EXISTS k z',
          'BF.REBUILD k ABORT',
          'EXISTS k',
        ]),
      ).toEqual([expect.stringMatching(/^\w{16}$/), error('BUILDING'), 'OK', 0]);
    },
  );
});

test.each([
  ['BF.MADD k c d e f g', 'is full'],
  ['BF.CLEAR k', 'cleared'],
  ['BF.MERGE UNION k k twin', 'merged'],
  ['BF.MERGE UNION k twin', 'replaced'],
  ['BF.LOADCHUNK k 9 abcdefgh', 'chunk'],
  ['RENAME twin k', 'replaced'],
  ['COPY twin k REPLACE', 'replaced'],
  ['RENAME k t;RENAME t k', 'moved'],
])('%s makes a rebuild fail for good, after a restart too', async (lines, reason) => {
  const { client, server, dir, stop } = await startServer();
  const [, , id] = await client.pipeline([
    'BF.ADD k a',
    'COPY k twin',
    'BF.REBUILD k BEGIN CAPACITY 3 NONSCALING',
  ]);
  expect(String(await client.pipeline(lines.split(';')))).not.toContain('-');
  expect(await client.map('BF.REBUILD k STATUS')).toMatchObject({
    state: 'failed',
    reason: expect.stringContaining(reason),
    bytes: 0,
  });
  expect(await client.pipeline(['BF.ADD k z', 'BF.EXISTS k z'])).toEqual([1, 1]);
  const commit = `BF.REBUILD k COMMIT ${id} FORCE`;
  expect(await client.call(commit)).toEqual(error('has failed'));
  expect(server.store.rebuilds).toBe(0);
  stop();
  expect(await (await startServer({ dir })).client.call(commit)).toEqual(error('has failed'));
});

test('the new filter counts against maxmemory, and is freed however the rebuild ends', async () => {
  const { client, server } = await startServer({ maxmemory: '1mb' });
  await client.call('BF.RESERVE k 0.01 200000');
  const { heap } = server.store;
  const before = heap.usedBytes;
  expect(await client.call('BF.REBUILD k BEGIN CAPACITY 900000')).toEqual(error('OOM'));
  for (const end of ['ABORT', 'COMMIT']) {
    const id = await client.call('BF.REBUILD k BEGIN');
    expect(heap.usedBytes).toBeGreaterThan(1.9 * before);
    await client.call(`BF.REBUILD k ${end} ${id}`);
    expect(heap.usedBytes).toBe(before);
  }
  const id = await client.call('BF.REBUILD k BEGIN CAPACITY 100 EXPANSION 30000');
  expect(await client.call(`BF.REBUILD k ADD ${id}`, numbered('id', 200))).toEqual(
    error('out of memory'),
  );
  expect(heap.usedBytes).toBe(before);
  await client.pipeline(['BF.REBUILD k BEGIN', 'DEL k']);
  expect(heap.usedBytes).toBe(0);
});

test('a rebuild goes on after kill -9, and on a promoted replica', async () => {
  const first = await spawnServer();
  const [, id] = await first.client.pipeline(['BF.ADD k a', 'BF.REBUILD k BEGIN', 'BF.ADD k a']);
  await first.kill();
  const second = await spawnServer({ dir: first.dir });
  const { client } = await startReplica(second.port);
  await second.client.pipeline([`BF.REBUILD k ADD ${id} b`, 'BF.ADD k c', 'WAIT 1 0']);
  expect(await client.map('BF.REBUILD k STATUS')).toMatchObject({ id, items: 3 });
  expect(await client.call('BF.REBUILD k ABORT')).toEqual(error('READONLY'));
  await second.kill();
  await client.pipeline(['REPLICAOF NO ONE', 'BF.ADD k d', `BF.REBUILD k COMMIT ${id}`]);
  expect(await client.call('BF.MEXISTS k a b c d')).toEqual([1, 1, 1, 1]);
  expect((await client.info()).rebuilds).toBe('0');
});

test.each([1, 2])(
  'amid every other write, snapshots, the log and replicas agree (seed %i)',
  { tags: ['exhaustive'] },
  async (seed) => {
    const random = seeded(seed);
    const { client, server, dir, port, stop } = await startServer();
    const replicas = [await startReplica(port)];
    const step = () => {
      const key = random.pick(['b0', 'b1', 'b2', 'b3', 'c0', 'c1', 'c2']);
      const id = server.store.databases[0].get(key)?.rebuild?.id ?? 'none';
      const add = `ADD ${id} ${numbered('row', 300, random.below(9999)).join(' ')}`;
      const steps = [
        'BEGIN',
        'BEGIN',
        'BEGIN CAPACITY 90',
        'BEGIN LAYOUT fuse',
        add,
        add,
        add,
        `COMMIT ${id} FORCE`,
        'ABORT',
      ];
      return `${key[0]}F.REBUILD ${key} ${random.pick(steps)}`;
    };
    for (const turn of range(300)) {
      if (turn % 100 === 50)
        await client.pipeline([
          ...LARGE_FILTERS,
          'BF.REBUILD b0 BEGIN',
          'CF.REBUILD c0 BEGIN',
          'BGSAVE',
        ]);
      if (turn === 260) replicas.push(await startReplica(port));
      await client.pipeline([step(), ...randomUnit(random)]);
    }
    await client.call('WAIT 2 0');
    await backgroundSaveEnded(client);
    const state = stateOf(server.store);
    const differing = ({ server: { store } }) =>
      [...state]
        .filter(([place, held]) => stateOf(store).get(place) !== held)
        .map(([place]) => place);
    expect(server.store.rebuilds).toBeGreaterThan(0);
    for (const replica of replicas) expect(differing(replica)).toEqual([]);
    expect((await client.info()).sync_full).toBe('2');
    stop();
    expect(differing(await startServer({ dir }))).toEqual([]);
  },
);

test('Redis as a replica is sent no rebuild: it holds one off, or waits for one to end', async () => {
  const { client, port } = await startServer();
  await client.pipeline(['BF.ADD k a', 'BF.REBUILD k BEGIN']);
  const redis = net.connect(port, '127.0.0.1').on('error', () => {});
  await new Promise((written) => redis.resume().write('PSYNC ? -1\r\n', written));
  await startReplica(port);
  expect((await client.info()).slave0).toContain('state=wait_bgsave');
  await client.call('BF.REBUILD k ABORT');
  await expect.poll(async () => (await client.info()).slave0).not.toContain('wait_bgsave');
  expect(await client.call('BF.REBUILD k BEGIN')).toEqual(error('a replica is Redis'));
});

test.each(['snapshot', 'log'])('a version 1 %s with rebuilds opens whole', async (name) => {
  const dir = temporaryDirectory();
  fs.cpSync(fixture(`formats/v1-rebuilds/${name}`), dir, { recursive: true });
  const { client } = await startServer({ dir });
  const items = ['exported', 'added'];
  for (const key of ['bf:live', 'cf:live', 'bf:new']) {
    const rebuild = `${key.slice(0, 2)}.REBUILD ${key}`;
    const { id } = await client.map(`${rebuild} STATUS`);
    expect(await client.call(`${rebuild} COMMIT ${id}`)).toBe('OK');
    expect(await client.call(`${key.slice(0, 2)}.MEXISTS ${key} gone`, items)).toEqual([
      0,
      ...allOnes(items),
    ]);
  }
  expect(await client.call('BF.MEXISTS bf:done gone', items)).toEqual([0, 1, 1]);
  expect(await client.call('BF.EXISTS bf:failed added')).toEqual(error('BUILDING.*failed'));
});
