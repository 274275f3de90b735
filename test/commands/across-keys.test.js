// Pipelines of BF.ADD and BF.EXISTS over many keys, which run as one batch.

import { expect, test, vi } from 'vitest';
import { connect, encode } from '../support/client.js';
import { numbered, range, seeded } from '../support/random.js';
import { startReplica } from '../support/replication.js';
import { backgroundSaveEnded, dumpAll, manualClock, startServer } from '../support/server.js';
import { holdSlices, leaveWaiting, STEP_BY_STEP } from '../support/slices.js';

const CREATIONS = [
  ...range(6, (index) => `BF.RESERVE plain${index} 0.01 ${1000 * 4 ** index}`),
  'BF.RESERVE growing 0.01 20',
  'BF.RESERVE fixed 0.1 30 NONSCALING',
  'BF.RESERVE exact 1e-30 1000',
  'BF.CREATE blocks CAPACITY 100 ERROR 0.01 LAYOUT block64',
  'CF.RESERVE cuckoo 100',
  'BF.RESERVE rebuilt 0.01 1000',
];
const KEYS = [...CREATIONS.map((command) => command.split(' ')[1]), 'missing'];

/** Items repeat, so that a call often depends on an earlier one of its batch. */
function mixedCalls(seed, count) {
  const { pick, below } = seeded(seed);
  const itemOf = (number) => (number % 40 === 0 ? 'x'.repeat(8 * number) : `item${number}`);
  return range(count, () => [
    pick(['BF.ADD', 'BF.EXISTS', 'bf.add']),
    pick(below(8) === 0 ? KEYS : KEYS.slice(0, 8)),
    itemOf(below(200)),
  ]);
}

async function startWithFilters(settings, options) {
  const started = await startServer(settings, options);
  await started.client.pipeline(CREATIONS);
  return started;
}

async function countersOf(client) {
  const info = await client.info();
  const stats = await Promise.all(KEYS.slice(0, 8).map((key) => client.map('BF.STATS', key)));
  return [
    stats,
    ['keyspace_hits', 'keyspace_misses', 'bf_bloom_num_items_across_objects'].map((f) => info[f]),
    ['cmdstat_bf.add', 'cmdstat_bf.exists'].map((field) => info[field].split(',')[0]),
  ];
}

test.each([2, 3])('it gives what one call at a time gives, in RESP%i', async (protocol) => {
  const clock = manualClock();
  const [batched, single] = [
    await startWithFilters({}, { clock }),
    await startWithFilters({}, { clock }),
  ];
  const calls = mixedCalls(protocol, 3000);
  for (const { client } of [batched, single])
    await client.pipeline([`HELLO ${protocol}`, 'BF.REBUILD rebuilt BEGIN']);
  const counted = vi.spyOn(batched.server.slowLog, 'consider');

  const replies = await batched.client.pipeline(calls);
  expect(counted.mock.calls.length, 'most calls were batched').toBeLessThan(0.8 * calls.length);
  for (const [index, call] of calls.entries())
    expect(await single.client.call(call[0], call.slice(1)), `call ${index}`).toBe(replies[index]);
  expect(await countersOf(batched.client)).toEqual(await countersOf(single.client));
  expect(await dumpAll(batched.client)).toEqual(await dumpAll(single.client));
  const successors = [batched, single].map(
    ({ server }) => server.store.databases[0].get('rebuilt').rebuild.target.items,
  );
  expect(successors[0]).toBe(successors[1]);
});

test('its adds reach the log and a replica', async () => {
  const { client, dir, port, stop } = await startWithFilters({ save: '' });
  const replica = await startReplica(port);
  await client.pipeline(mixedCalls(4, 3000));
  await client.call('WAIT 1 0');
  const state = await dumpAll(client);
  expect(await dumpAll(replica.client)).toEqual(state);
  stop();
  expect(await dumpAll((await startServer({ dir })).client)).toEqual(state);
});

test('a snapshot under way holds none of its adds', async () => {
  const { client, dir, stop } = await startWithFilters({ appendonly: 'no', ...STEP_BY_STEP });
  const before = await dumpAll(client);
  await client.pipeline(['BGSAVE', ...mixedCalls(5, 500)]);
  await backgroundSaveEnded(client);
  stop();
  expect(await dumpAll((await startServer({ dir })).client)).toEqual(before);
});

test('a replica serves its lookups, and refuses its adds', async () => {
  const primary = await startWithFilters();
  await primary.client.call('BF.ADD plain0 x');
  const { client } = await startReplica(primary.port);
  const calls = ['EXISTS plain0', 'EXISTS plain1', 'ADD plain1', 'EXISTS plain1'];
  expect(await client.pipeline(calls.map((call) => `BF.${call} x`))).toEqual([
    1,
    0,
    expect.stringMatching(/^-READONLY/),
    0,
  ]);
});

test('it waits for a key that a long command has', async () => {
  const started = await startWithFilters(STEP_BY_STEP);
  const release = holdSlices(started.server);
  await leaveWaiting(started, ['BF.MADD', 'plain5', ...numbered('item', 50_000)]);
  const { replies } = await leaveWaiting(
    started,
    'BF.EXISTS plain0 item49999',
    'BF.EXISTS plain5 item49999',
  );
  release();
  expect(await replies).toEqual([0, 1]);
});

test('it sees expiry, and WATCH, MULTI and MONITOR see it', async () => {
  const clock = manualClock();
  const { client, port } = await startWithFilters({}, { clock });
  const other = await connect(port);
  const adds = ['BF.ADD plain0 x', 'BF.ADD plain1 x', 'BF.ADD plain2 x'];
  await other.call('WATCH plain2');
  await client.pipeline([...adds, 'PEXPIRE plain1 5']);
  expect((await other.pipeline(['MULTI', 'PING', 'EXEC']))[2]).toBe(null);
  clock.nowMs += 6;
  expect(await client.pipeline(adds)).toEqual([0, 1, 0]);
  expect((await client.pipeline(['MULTI', ...adds, 'EXEC']))[4]).toEqual([0, 0, 0]);
  await other.call('MONITOR');
  await client.pipeline(adds);
  for (const key of ['plain0', 'plain1', 'plain2']) expect(await other.read()).toContain(key);
});

test('the calls before a protocol error run', async () => {
  const { client, port } = await startWithFilters();
  client.write(`${['plain0', 'plain1'].map((key) => encode(['BF.ADD', key, 'x'])).join('')}*x\r\n`);
  expect([await client.read(), await client.read(), await client.read()]).toEqual([
    1,
    1,
    '-ERR Protocol error: invalid multibulk length',
  ]);
  expect(await (await connect(port)).call('BF.EXISTS plain1 x')).toBe(1);
});
