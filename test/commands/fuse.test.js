import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { draftOf } from '../../commands/rebuild/building.ts';
import { connect } from '../support/client.js';
import { ITEMS } from '../support/every-kind.js';
import { spawnServer } from '../support/process.js';
import { numbered, range, seeded } from '../support/random.js';
import { startReplica } from '../support/replication.js';
import {
  backgroundSaveEnded,
  expectTranscript,
  fixture,
  startServer,
  stopTime,
  temporaryDirectory,
} from '../support/server.js';
import { holdSlices, leaveWaiting, STEP_BY_STEP } from '../support/slices.js';
import { stateOf } from '../support/state.js';

const error = (text) => expect.stringMatching(new RegExp(`^-.*${text}`));
const ROWS = numbered('row', 20_000);

const draftAt = (server) => draftOf(server.store.databases[0].get('k'));

async function collect(client, items, options = '', key = 'k') {
  const id = await client.call(`BF.REBUILD ${key} BEGIN LAYOUT fuse ${options}`.trim());
  if (items.length > 0) expect(await client.call(`BF.REBUILD ${key} ADD ${id}`, items)).toBe('OK');
  return id;
}

async function build(client, items, options, key = 'k') {
  const id = await collect(client, items, options, key);
  expect(await client.call(`BF.REBUILD ${key} COMMIT ${id} FORCE`)).toBe('OK');
}

async function expectFound(client, items, key = 'k') {
  const replies = await client.call('BF.MEXISTS', key, items);
  expect(items.filter((_, index) => replies[index] !== 1).slice(0, 5)).toEqual([]);
}

test('a fuse takes the ordinary commands, and the next rebuild starts afresh', async () => {
  const { client } = await startServer();
  await build(client, ['a', 'b', 'c', 'a'], 'ERROR 0.000001');
  await expectTranscript(
    client,
    `
    BF.MEXISTS k a b c d => [1,1,1,0]
    BF.CARD k => 3
    BF.INFO k FILTERS => [1]
    BF.MADD k a d d => [0,1,0]
    BF.EXISTS k d => 1
    BF.CARD k => 4
    BF.INFO k FILTERS => [2]
    COPY k copy => 1
    BF.CLEAR copy => OK
    BF.MEXISTS copy a d => [0,0]
    BF.ADD copy a => 1
    BF.EXISTS copy a => 1`,
  );
  expect(await client.map('BF.STATS k')).toMatchObject({
    layout: 'fuse',
    items: 4,
    'fused-items': 3,
  });
  const id = await client.call('BF.REBUILD k BEGIN');
  await client.pipeline([`BF.REBUILD k ADD ${id} b d e`, `BF.REBUILD k COMMIT ${id}`]);
  expect(await client.call('BF.MEXISTS k a b d e')).toEqual([0, 1, 1, 1]);
  expect(await client.map('BF.STATS k')).toMatchObject({ layout: 'fuse', layers: 1, items: 3 });
  const classic = await client.call('BF.REBUILD k BEGIN LAYOUT classic');
  await client.pipeline([`BF.REBUILD k ADD ${classic} x y`, `BF.REBUILD k COMMIT ${classic}`]);
  expect(await client.call('BF.MEXISTS k b x y')).toEqual([0, 1, 1]);
});

test('what cannot work on a fuse says why', async () => {
  const { client } = await startServer();
  await build(client, ['a'], 'NONSCALING');
  await client.call('BF.CREATE keep KEEP');
  await expectTranscript(
    client,
    `
    BF.CREATE n LAYOUT fuse => -ERR a fuse is built from all of its items at once: use BF.REBUILD...
    BF.CREATE n LAYOUT fuse PARTS 2 => -ERR a fuse is built from all of its items at once...
    BF.MERGE UNION n k k => -ERR a fuse cannot be merged...
    BF.COMPARE k k => -ERR a fuse cannot be compared...
    BF.DEL k a => -ERR...
    BF.EXPORT k GUAVA => -ERR...
    BF.ADD k a => 0
    BF.ADD k b => -ERR non scaling filter is full
    BF.REBUILD n BEGIN LAYOUT fuse HASHES 3 => -ERR a fuse is sized by its items...
    BF.REBUILD n BEGIN LAYOUT fuse ERROR 1e-10 => -ERR a fuse's error rate must be at least...
    BF.REBUILD n BEGIN LAYOUT fuse WINDOW 60 => -ERR a fuse cannot overfill or forget...
    BF.REBUILD keep BEGIN LAYOUT fuse => -ERR the old filter has WINDOW or KEEP...
    EXISTS n => 0`,
  );
});

test.each(['ERROR 0.003', 'ERROR 0.003 NONSCALING'])(
  'BF.PLAN gives the size of a fuse with %s',
  async (options) => {
    const { client } = await startServer();
    await build(client, ROWS, options);
    const { bits, bytes } = await client.map('BF.STATS k');
    const plan = await client.map(`BF.PLAN LAYOUT fuse CAPACITY ${ROWS.length} ${options}`);
    expect(plan).toMatchObject({ bits, bytes, hashes: 3 });
    expect(Number(plan.error)).toBeLessThanOrEqual(0.003);
  },
);

test('repeats do not hide that a rebuild has shrunk', async () => {
  const { client } = await startServer();
  await build(client, numbered('row', 100));
  const id = await collect(
    client,
    range(200, () => 'same'),
  );
  expect(await client.call(`BF.REBUILD k COMMIT ${id}`)).toEqual(error('FORCE'));
  await expectFound(client, numbered('row', 100));
  expect(await client.call(`BF.REBUILD k COMMIT ${id} FORCE`)).toBe('OK');
  expect(await client.call('BF.CARD k')).toBe(1);
});

describe('while a fuse is built', () => {
  async function startBuilding(options = '', create = ['BF.ADD k old']) {
    const running = await startServer(STEP_BY_STEP);
    await running.client.pipeline(create);
    const id = await collect(running.client, ROWS, `ERROR 0.000001 ${options}`);
    const resume = holdSlices(running.server);
    const { replies } = await leaveWaiting(running, `BF.REBUILD k COMMIT ${id}`);
    await expect.poll(() => draftAt(running.server).isSealed).toBe(true);
    async function finish() {
      resume();
      return (await replies)[0];
    }
    return { ...running, id, finish };
  }

  test('the old filter is served, and adds reach the new one and its log', async () => {
    const { client, server, dir, stop, finish } = await startBuilding();
    expect(await client.call('BF.MEXISTS k old row1')).toEqual([1, 0]);
    expect(await client.call('BF.MADD k late old')).toEqual([1, 0]);
    expect(await finish()).toBe('OK');
    await expectFound(client, [...ROWS, 'late', 'old']);
    const state = stateOf(server.store);
    await stop();
    expect(stateOf((await startServer({ dir })).server.store)).toEqual(state);
  });

  test('a new key takes adds', async () => {
    const { client, finish } = await startBuilding('', []);
    expect(await client.call('BF.ADD k late')).toBe(1);
    expect(await client.call('BF.EXISTS k late')).toEqual(error(''));
    expect(await finish()).toBe('OK');
    await expectFound(client, [...ROWS, 'late']);
  });

  test('NONSCALING refuses adds, which it could not keep', async () => {
    const { client, id, finish } = await startBuilding('NONSCALING');
    expect(await client.call('BF.ADD k late')).toEqual(error('full'));
    expect(await client.call(`BF.REBUILD k ADD ${id} late`)).toEqual(error('full'));
    expect(await finish()).toBe('OK');
  });

  test.each(['BF.REBUILD k ABORT', 'DEL k', 'FLUSHALL', 'BF.REBUILD k BEGIN RESTART'])(
    '%s fails the COMMIT, and nothing of the build is left',
    async (command) => {
      const { client, server, finish } = await startBuilding();
      await client.call(command);
      expect(await finish()).toEqual(error('rebuild'));
      await client.call('DEL k');
      await expect.poll(() => server.store.heap.usedBytes).toBe(0);
    },
  );

  test('a snapshot holds the rebuild, which can be committed after a restart', async () => {
    const { client, dir, id, stop } = await startBuilding();
    await client.call('BF.ADD k late');
    await stop(true);
    for (const name of fs.readdirSync(dir)) if (name.endsWith('.aof')) fs.rmSync(`${dir}/${name}`);
    const second = (await startServer({ dir, appendonly: 'no' })).client;
    expect(await second.call(`BF.REBUILD k COMMIT ${id}`)).toBe('OK');
    await expectFound(second, [...ROWS, 'late']);
  });
});

test('a fuse that replaces a NONSCALING Bloom filter takes adds, unlike one that replaces such a fuse', async () => {
  const { client } = await startServer();
  await client.call('BF.CREATE k ERROR 0.000001 NONSCALING');
  for (const [options, reply] of [
    ['', 1],
    ['NONSCALING', error('full')],
    ['', error('full')],
    ['EXPANSION 4', 1],
  ]) {
    await build(client, ['a'], options);
    expect(await client.call('BF.ADD k b')).toEqual(reply);
  }
});

test('the swap waits for a replica that is still building, and writes reach that meanwhile', async () => {
  const clock = stopTime();
  const primary = await startServer(STEP_BY_STEP);
  const { client, server } = primary;
  const replica = await startReplica(primary.port, STEP_BY_STEP);
  const id = await collect(client, numbered('row', 900));
  await client.call('WAIT 1 0');
  const [resume, resumeReplica] = [server, replica.server].map(holdSlices);
  const { replies } = await leaveWaiting(primary, `BF.REBUILD k COMMIT ${id}`);
  await expect.poll(() => draftAt(server).isSealed).toBe(true);
  // The primary is patient in proportion to its own time.
  clock.nowMs += 1500;
  resume();
  await expect.poll(() => draftAt(server)?.isBuilt).toBe(true);
  expect(await client.pipeline(['BF.ADD other a', 'WAIT 1 0'])).toEqual([1, 1]);
  // Each time that the primary asks how the build is going, its stream grows by 37 bytes.
  const offset = async () => Number((await client.info('replication')).master_repl_offset);
  const before = await offset();
  await expect.poll(offset).toBeGreaterThan(before + 5 * 37);
  expect(await client.map('BF.REBUILD k STATUS')).toMatchObject({ state: 'building' });
  resumeReplica();
  expect(await replies).toEqual(['OK']);
});

test('a snapshot that began before the COMMIT holds the items that were being collected', async () => {
  const { client, server, dir } = await startServer({ appendonly: 'no' });
  await client.call('BF.RESERVE large 0.01 20000000');
  const id = await collect(client, ROWS);
  const before = stateOf(server.store).get('0:k');
  await client.pipeline(['BGSAVE', 'MULTI', `BF.REBUILD k COMMIT ${id}`, 'EXEC']);
  await backgroundSaveEnded(client);
  const copy = temporaryDirectory();
  fs.copyFileSync(`${dir}/dump.rdb`, `${copy}/dump.rdb`);
  const loaded = await startServer({ dir: copy, appendonly: 'no' });
  expect(stateOf(loaded.server.store).get('0:k') === before).toBe(true);
});

test('running out of memory at COMMIT leaves the old filter, and it can be tried again', async () => {
  const { client } = await startServer();
  await client.call('BF.ADD k old');
  const id = await collect(client, ROWS, 'ERROR 0.000001');
  await client.call('CONFIG SET maxmemory 450kb');
  expect(await client.call(`BF.REBUILD k COMMIT ${id}`)).toEqual(error('OOM'));
  expect(await client.call('BF.MEXISTS k old row1')).toEqual([1, 0]);
  await client.pipeline(['BF.ADD k late', 'CONFIG SET maxmemory 0']);
  expect(await client.call(`BF.REBUILD k COMMIT ${id}`)).toBe('OK');
  await expectFound(client, [...ROWS, 'late']);
});

test('running out of memory while collecting fails the rebuild, and frees it', async () => {
  const { client, server } = await startServer({ maxmemory: '100kb' });
  await client.call('BF.ADD k old');
  const before = server.store.heap.usedBytes;
  const id = await collect(client, []);
  expect(await client.call(`BF.REBUILD k ADD ${id}`, ROWS)).toEqual(error('out of memory'));
  expect(server.store.heap.usedBytes).toBe(before);
  expect(await client.call('BF.EXISTS k old')).toBe(1);
});

test('a COMMIT in a transaction builds there, and replicas follow', async () => {
  const { client, server, port } = await startServer();
  const replica = await startReplica(port);
  const id = await collect(client, ROWS);
  const unit = ['MULTI', 'BF.ADD k a', `BF.REBUILD k COMMIT ${id}`, 'BF.EXISTS k row7', 'EXEC'];
  expect((await client.pipeline(unit)).at(-1)).toEqual([1, 'OK', 1]);
  await client.call('WAIT 1 0');
  expect(stateOf(replica.server.store)).toEqual(stateOf(server.store));
});

test('DUMP and SCANDUMP copy a fuse with its layers', async () => {
  const { client } = await startServer();
  await build(client, ROWS);
  const later = numbered('later', 3000);
  await client.call('BF.MADD k', later);
  const dump = await client.call('DUMP k');
  await client.call('RESTORE restored 0', dump);
  for (let [cursor, data] = await client.call('BF.SCANDUMP k 0'); cursor > 0; ) {
    expect(await client.call('BF.LOADCHUNK loaded', cursor, data)).toBe('OK');
    [cursor, data] = await client.call('BF.SCANDUMP k', cursor);
  }
  for (const key of ['restored', 'loaded']) {
    await expectFound(client, [...ROWS, ...later], key);
    expect((await client.call('DUMP', key)) === dump).toBe(true);
  }
});

test('a fuse with PARTS is built, added to and rebuilt as a whole', async () => {
  const { client } = await startServer();
  await build(client, [...ROWS, ...ROWS], 'ERROR 0.000001 PARTS 3');
  await client.call('BF.ADD k late');
  await expectFound(client, [...ROWS, 'late']);
  expect(await client.map('BF.STATS k')).toMatchObject({
    layout: 'fuse',
    parts: 3,
    items: ROWS.length + 1,
    'fused-items': ROWS.length,
  });
  const id = await client.call('BF.REBUILD k BEGIN');
  await client.call(`BF.REBUILD k ADD ${id}`, ROWS.slice(1));
  await client.call('CONFIG SET maxmemory 420kb');
  expect(await client.call(`BF.REBUILD k COMMIT ${id}`)).toEqual(error('OOM'));
  expect(await client.call('BF.MEXISTS k row0 late')).toEqual([1, 1]);
  await client.call('CONFIG SET maxmemory 0');
  expect(await client.call(`BF.REBUILD k COMMIT ${id}`)).toBe('OK');
  expect(await client.call('BF.MEXISTS k row0 late row1')).toEqual([0, 0, 1]);
  const classic = await client.call('BF.REBUILD k BEGIN LAYOUT classic NONSCALING');
  expect(await client.call(`BF.REBUILD k ADD ${classic}`, ROWS.slice(1))).toBe('OK');
  expect(await client.call(`BF.REBUILD k COMMIT ${classic}`)).toBe('OK');
  await expectFound(client, ROWS.slice(1));
});

const ROUNDS = Number(process.env.CRASH_ROUNDS ?? 5);

// The set holds what must be found: each row of the last export, and each acknowledged add since.
test.each(['', 'PARTS 3'])(
  `through ${ROUNDS} kills amid rebuilds, a fuse %s holds an exact set, and its replica the same`,
  { timeout: ROUNDS * 30_000, tags: ['exhaustive'] },
  async (parts) => {
    const { below, pick } = seeded(Number(process.env.SEED ?? 1));
    const rows = new Set(['first']);
    let adding = [];
    let [server, serial, commits] = [await spawnServer(STEP_BY_STEP), 0, 0];
    await build(server.client, [...rows], `ERROR 0.000001 ${parts}`);
    const replica = await startReplica(server.port);

    async function addRows(client) {
      for (;;) {
        adding = range(1 + below(pick([3, 500])), () => `row${serial++}`);
        expect(await client.call('BF.MADD k', adding)).toHaveLength(adding.length);
        for (const item of adding) rows.add(item);
        await sleep(below(4));
      }
    }
    async function rebuild(client) {
      for (;;) {
        const id = await client.call('BF.REBUILD k BEGIN RESTART');
        for (const row of rows) if (below(9) === 0 && rows.size > 1) rows.delete(row);
        // An add that came before BEGIN may not have had its reply yet. Users wait for those.
        await client.call(`BF.REBUILD k ADD ${id}`, [...rows], adding);
        if (below(3) === 0) await client.call('BGSAVE');
        expect(await client.call(`BF.REBUILD k COMMIT ${id} FORCE`)).toBe('OK');
        commits++;
        await expectFound(client, [...rows]);
      }
    }

    for (const _ of range(ROUNDS)) {
      const [{ port, dir }, before] = [server, commits];
      const work = Promise.allSettled([addRows(server.client), rebuild(await connect(port))]);
      await Promise.race([work, expect.poll(() => commits).not.toBe(before)]);
      await sleep(below(300));
      await server.kill();
      for (const { reason } of await work) expect(reason.message).toBe('connection closed');
      server = await spawnServer({ ...STEP_BY_STEP, port, dir });
      await expectFound(server.client, [...rows]);
      expect(await server.client.call('BF.MEXISTS k', numbered('absent', 100))).not.toContain(1);
    }
    await server.client.pipeline(['BF.ADD k last', 'WAIT 1 0']);
    await backgroundSaveEnded(server.client);
    await expectFound(replica.client, [...rows]);
    await server.kill();
    const replayed = await startServer({ dir: server.dir });
    expect(stateOf(replica.server.store)).toEqual(stateOf(replayed.server.store));
  },
);

test.each(['snapshot', 'log'])(
  'a version 1 %s with fuses opens whole, with the bits that a build gives today',
  async (name) => {
    const dir = temporaryDirectory();
    fs.cpSync(fixture(`formats/v1-fuse/${name}`), dir, { recursive: true });
    const { client } = await startServer({ dir });
    await build(client, ITEMS, 'ERROR 0.003', 'today');
    await client.call('BF.ADD today late');
    expect(await client.call('DUMP built')).toBe(await client.call('DUMP today'));
    for (const key of ['collecting', 'sealed']) {
      const { id } = await client.map(`BF.REBUILD ${key} STATUS`);
      expect(await client.call(`BF.REBUILD ${key} COMMIT ${id} FORCE`)).toBe('OK');
    }
    for (const key of ['built', 'collecting', 'sealed', 'parted'])
      await expectFound(client, [...ITEMS, 'late'], key);
  },
);
