// Where filters with PARTS meet the commands on other databases, and on all keys.

import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { createGuard } from '../../index.ts';
import { partKeysAt } from '../support/parts.js';
import { numbered } from '../support/random.js';
import { expectTranscript, startServer, temporaryDirectory } from '../support/server.js';
import { holdSlices, leaveWaiting, STEP_BY_STEP } from '../support/slices.js';

const CREATE = 'BF.CREATE users CAPACITY 200000 PARTS 4';
const MANY = numbered('item', 80_000);
const storedParts = async (client) => Number((await client.info('bf')).parts);

test('no command replaces a filter with parts from another database', async () => {
  const { client } = await startServer();
  await client.pipeline([CREATE, 'BF.ADD users ann', 'SELECT 1', 'BF.ADD staging bo']);
  await expectTranscript(
    client,
    `
    COPY staging users DB 0 REPLACE => -ERR COPY cannot be used on a filter with PARTS
    COPY staging users DB 0 => 0
    RENAME staging users => OK
    MOVE users 0 => 0
    MULTI => OK
    COPY users users DB 0 REPLACE => QUEUED
    EXEC => ["-ERR COPY cannot be used on a filter with PARTS"]
    SELECT 0 => OK
    BF.MEXISTS users ann bo => [1, 0]
    COPY users copy DB 1 => -ERR COPY cannot be used on a filter with PARTS
    BF.ADD plain x => 1
    COPY plain users DB 2 => 1
    DEL users => 1`,
  );
  expect(await storedParts(client)).toBe(0);
});

/** A directory with the parts of two filters, of which only `users` has its head. */
async function leaveOrphans() {
  const dir = temporaryDirectory();
  const { client, server, stop } = await startServer({ dir, appendonly: 'no' });
  await client.pipeline(['SELECT 3', CREATE, 'BF.ADD users ann', 'BF.CREATE lost PARTS 3']);
  const database = server.store.databases[3];
  database.remove(database.get('lost'));
  stop(true);
  return dir;
}

test('a single server deletes the parts that no filter has', async () => {
  const { client } = await startServer({ dir: await leaveOrphans() });
  await expect.poll(() => storedParts(client), { timeout: 10_000 }).toBe(4);
  expect(await client.pipeline(['SELECT 3', 'BF.EXISTS users ann'])).toEqual(['OK', 1]);
});

test("a cluster's node that is started by itself keeps the parts of other nodes' filters", async () => {
  const dir = await leaveOrphans();
  fs.writeFileSync(path.join(dir, 'cluster-node.json'), '{}');
  const { client, server } = await startServer({ dir });
  server.janitor.tick();
  await expect.poll(() => server.janitor.isSearching).toBe(false);
  expect(await storedParts(client)).toBe(7);
});

const SWAPS = [[['SWAPDB 0 1']], [['MULTI', 'SWAPDB 0 1', 'EXEC']]];

/** Leaves a call on parts under way, and then `commands` waiting behind it. */
async function race(setUp, call, commands) {
  const started = await startServer(STEP_BY_STEP);
  await started.client.pipeline(setUp);
  const release = holdSlices(started.server);
  const first = await leaveWaiting(started, call);
  const second = await leaveWaiting(started, ...commands);
  release();
  await second.replies;
  return { client: started.client, reply: (await first.replies)[0] };
}

const IN_BOTH = ['SELECT 1', CREATE, 'SELECT 0', CREATE];

test.each(SWAPS)('%j waits for a batch on parts', async (swap) => {
  const { client, reply } = await race(IN_BOTH, ['BF.MADD', 'users', ...MANY], swap);
  expect(reply).toHaveLength(MANY.length);
  expect(await client.call('BF.CARD users')).toBe(0);
  await client.call('SELECT 1');
  expect(await client.call('BF.MEXISTS users', MANY)).not.toContain(0);
});

test.each(SWAPS)('%j waits for a DEL of parts', async (swap) => {
  const { client, reply } = await race(IN_BOTH, 'DEL users', swap);
  const replies = await client.pipeline(['BF.ADD users x', 'SELECT 1', 'EXISTS users']);
  expect([reply, ...replies, await storedParts(client)]).toEqual([1, 1, 'OK', 0, 4]);
});

test.each(['FLUSHDB', 'FLUSHALL ASYNC'])('%s waits for a CREATE of parts', async (flush) => {
  const { client, reply } = await race(['BF.CREATE warm PARTS 2', 'DEL warm'], CREATE, [flush]);
  expect([reply, await client.call('DBSIZE'), await storedParts(client)]).toEqual(['OK', 0, 0]);
});

test('the epoch changes whenever that of a part does, whichever way the write came', async () => {
  const { client, port } = await startServer();
  await client.pipeline([CREATE, 'CF.CREATE c CAPACITY 8 ERROR 0.01 PARTS 2']);
  const guard = await createGuard({
    url: `redis://127.0.0.1:${port}`,
    key: 'c',
    timeoutMs: 30_000,
  });
  const changesEpoch = async (key, work) => {
    const { epoch } = await client.map('FILTERSTATE', key);
    await work();
    return (await client.map('FILTERSTATE', key)).epoch !== epoch;
  };
  expect(await changesEpoch('c', () => client.call('CF.EXISTS c x'))).toBe(false);
  expect(await changesEpoch('c', () => client.call('CF.INSERT c ITEMS', numbered('i', 200)))).toBe(
    true,
  );
  expect(await changesEpoch('c', () => client.call('CF.COMPACT c'))).toBe(true);
  expect(await changesEpoch('c', () => guard.add('direct'))).toBe(true);
  expect(await changesEpoch('users', () => client.call('BF.ADD users x'))).toBe(false);
  const [part] = await partKeysAt(client, 'users');
  expect(await changesEpoch('users', () => client.call('BF.CLEAR', part))).toBe(true);
  await guard.close();
});
