// Commands that people bring from Redis and Valkey.

import { expect, test, vi } from 'vitest';
import { connect, encode } from '../support/client.js';
import { isUsable, LONG, LONG_LEASES, mirrorOf } from '../support/mirrors.js';
import { numbered } from '../support/random.js';
import { startReplica } from '../support/replication.js';
import {
  backgroundSaveEnded,
  dumpAll,
  expectTranscript,
  manualClock,
  startServer,
  stopTime,
} from '../support/server.js';
import { STEP_BY_STEP } from '../support/slices.js';
import { SAMPLE_FILTERS } from '../support/workload.js';

test('TOUCH, OBJECT and CLIENT NO-TOUCH', async () => {
  const clock = stopTime();
  const { client } = await startServer({}, { clock });
  await client.pipeline([...'abcde'].map((key) => `BF.ADD ${key} x`));
  clock.nowMs += 100_000;
  await expect.poll(() => client.call('OBJECT IDLETIME a')).toBe(100);
  await client.pipeline([
    'BF.EXISTS a x',
    'BF.ADD b x',
    'EXISTS c',
    'CLIENT NO-TOUCH ON',
    'BF.EXISTS d x',
  ]);
  expect(await client.call('TOUCH e e missing')).toBe(2);
  expect(await client.pipeline([...'abcde'].map((key) => `OBJECT IDLETIME ${key}`))).toEqual([
    0, 0, 100, 100, 0,
  ]);
  await expectTranscript(
    client,
    `
    OBJECT ENCODING a        => raw
    OBJECT REFCOUNT a        => 1
    OBJECT ENCODING missing  => null
    OBJECT FREQ a            => -ERR An LFU maxmemory policy is not selected...
    CLIENT NO-EVICT ON       => OK
    CLIENT NO-EVICT MAYBE    => -ERR syntax error
  `,
  );
  expect(await client.call('CLIENT INFO')).toContain(' flags=eT ');
});

test('CLIENT REPLY leaves out replies, and nothing else', async () => {
  const { client } = await startServer(STEP_BY_STEP);
  const commands = [
    ...['CLIENT REPLY SKIP', 'BF.ADD k a', 'BF.ADD k b'],
    ...[
      'CLIENT REPLY OFF',
      'NONSENSE',
      `BF.MADD k ${numbered('item', 20_000).join(' ')}`,
      'DUMP k',
      'CLIENT REPLY SKIP',
    ],
    ...['WAIT 1 5', 'MULTI', 'BF.ADD k c', 'EXEC', 'HELLO 3', 'CLIENT REPLY ON'],
  ];
  client.write(commands.map((command) => encode(command.split(' '))).join(''));
  expect([await client.read(), await client.read()]).toEqual([1, 'OK']);
  expect(await client.raw(['BF.MEXISTS', 'k', 'a', 'c', 'item19999'])).toBe(
    '*3\r\n#t\r\n#t\r\n#t\r\n',
  );
});

test('the reply to CLIENT REPLY ON waits for the mirrors to have the writes before it', async () => {
  const { client, port } = await startServer(LONG_LEASES);
  await client.call('BF.RESERVE k 0.001 1000');
  const { mirror } = await mirrorOf({ port }, LONG);
  await isUsable(mirror);
  client.write('CLIENT REPLY OFF\r\nBF.ADD k x\r\n');
  await client.call('CLIENT REPLY ON');
  expect((await client.info()).lease_waits).toBe('1');
  expect(mirror.has('x')).toBe(true);
});

test.each(['MIRROR k', 'SYNC'])(
  '%s does not hurry the reply to a write before it',
  async (command) => {
    const { client, server } = await startServer();
    const held = vi.spyOn(server.clients.outbox, 'sendAll').mockImplementation(() => {});
    const replies = client.pipeline(['BF.ADD k x', command]);
    await expect.poll(() => server.stats.commandCount).toBe(2);
    held.mockRestore();
    server.clients.outbox.sendAll();
    expect(await replies).toEqual([1, expect.stringMatching(/^-ERR read the replies/)]);
  },
);

test('SWAPDB is seen by clients, watchers, mirrors, replicas and the log', async () => {
  const { client, port, dir, stop } = await startServer({ save: '', ...LONG_LEASES });
  const [watcher, replica] = [await connect(port), await startReplica(port)];
  await client.pipeline([
    ...SAMPLE_FILTERS,
    'BF.ADD k old',
    'BF.REBUILD k BEGIN',
    'EXPIRE bloom 1000',
  ]);
  await client.pipeline(['SELECT 1', 'BF.ADD k new', 'BF.ADD only x', 'SELECT 0']);
  const { mirror } = await mirrorOf({ port }, LONG);
  await isUsable(mirror);
  await watcher.call('WATCH only');
  await expectTranscript(
    client,
    `
    SWAPDB x 1              => -ERR invalid first DB index
    SWAPDB 0 16             => -ERR DB index is out of range
    SWAPDB 0 1              => OK
    BF.MEXISTS k old new    => [0,1]
  `,
  );
  expect(mirror.has('new')).toBe(true);
  expect((await watcher.pipeline(['MULTI', 'PING', 'EXEC']))[2]).toBe(null);
  await client.pipeline(['FLUSHDB', 'SELECT 1', 'BF.ADD k later', 'WAIT 1 0']);
  expect((await client.map('BF.REBUILD k STATUS')).reason).toBe('the database was swapped');
  const [state, totals] = [await dumpAll(client), await client.info('bf')];
  expect(await dumpAll(replica.client)).toEqual(state);
  stop(true);
  const restarted = await startServer({ dir });
  expect([await dumpAll(restarted.client), await restarted.client.info('bf')]).toEqual([
    state,
    totals,
  ]);
});

test.each(['yes', 'no'])(
  'a snapshot under way is not changed by SWAPDB (appendonly %s)',
  async (appendonly) => {
    const { client, dir, stop } = await startServer({ appendonly });
    for (const db of [2, 1, 0])
      await client.pipeline([
        `SELECT ${db}`,
        ...numbered(`BF.INSERT k${db}:`, 600).map((add) => `${add} ITEMS x`),
      ]);
    const before = await dumpAll(client);
    await client.pipeline([
      'BGSAVE',
      'FLUSHDB ASYNC',
      'SWAPDB 0 1',
      'BF.ADD k1:7 y',
      'SWAPDB 0 2',
      'FLUSHDB ASYNC',
    ]);
    await backgroundSaveEnded(client);
    const after = await dumpAll(client);
    stop();
    expect(await dumpAll((await startServer({ dir })).client)).toEqual(
      appendonly === 'yes' ? after : before,
    );
  },
);

test('LATENCY reports spikes, and a histogram of each command', async () => {
  const { client, server } = await startServer(
    { 'latency-monitor-threshold': 100_000 },
    { clock: manualClock() },
  );
  await client.pipeline(['BF.ADD k x', 'BF.ADD k y', 'CONFIG GET port']);
  for (const ms of [99_999, 150_000, 120_000]) server.latency.consider({ flags: [] }, ms);
  await expectTranscript(
    client,
    `
    LATENCY LATEST           => [["command",1800000000,150000,150000]]
    LATENCY HISTORY command  => [[1800000000,150000]]
    LATENCY GRAPH command    => command: 1 spikes...
    LATENCY DOCTOR           => command: 1 spikes...
    LATENCY RESET            => 1
    LATENCY HISTORY command  => []
  `,
  );
  const histograms = await client.map('LATENCY HISTOGRAM bf.add config');
  expect(Object.keys(histograms)).toEqual(['bf.add', 'config|get']);
  expect([histograms['bf.add'][1], histograms['bf.add'][3].at(-1)]).toEqual([2, 2]);
  await client.pipeline([
    'CONFIG SET latency-monitor-threshold 1',
    ['BF.MADD', 'k', ...numbered('item', 200_000)],
  ]);
  expect((await client.call('LATENCY LATEST')).map(([name]) => name)).toContain('command');
});

test("Valkey's fields of BF.INFO", async () => {
  const { client } = await startServer();
  await client.pipeline([
    'BF.RESERVE k 0.001 100',
    'BF.RESERVE fixed 0.02 100 NONSCALING',
    'BF.CREATE own CAPACITY 100 ERROR 0.05 LAYOUT block64',
  ]);
  await expectTranscript(
    client,
    `
    BF.INFO k ERROR                     => "0.001"
    BF.INFO fixed error                 => "0.02"
    BF.INFO k TIGHTENING                => "0.5"
    BF.INFO own TIGHTENING              => 0.333...
    BF.INFO fixed MAXSCALEDCAPACITY     => -Invalid information value
    BF.INSERT a NONSCALING VALIDATESCALETO 5 ITEMS x      => -ERR cannot use NONSCALING and VALIDATESCALETO...
    BF.INSERT a EXPANSION 1 VALIDATESCALETO 999999        => -ERR provided VALIDATESCALETO causes false positive...
    BF.INSERT a VALIDATESCALETO 999999999999999 ITEMS x   => -ERR provided VALIDATESCALETO causes bloom object to exceed...
    BF.INSERT a VALIDATESCALETO many ITEMS x              => -ERR bad capacity
    BF.INSERT a NOCREATE VALIDATESCALETO 5 ITEMS x        => -ERR not found
    EXISTS a                                              => 0
    BF.INSERT a VALIDATESCALETO 5000                      => []
    BF.INSERT a VALIDATESCALETO 5000 ITEMS x              => [1]
  `,
  );
});

test.each(['classic', 'multiblock32'])(
  'a %s filter grows to its MAXSCALEDCAPACITY, and no further',
  async (layout) => {
    const { client } = await startServer({ maxmemory: 100_000, 'bf-default-layout': layout });
    await client.call('BF.RESERVE k 0.01 100');
    const most = await client.call('BF.INFO k MAXSCALEDCAPACITY');
    expect(await client.call('BF.INSERT k VALIDATESCALETO', most)).toEqual([]);
    expect(await client.call('BF.INSERT k VALIDATESCALETO', most + 1)).toMatch(
      /exceed memory limit/,
    );
    await client.call('BF.MADD k', numbered('item', 2 * most));
    expect(await client.pipeline(['BF.INFO k CAPACITY', 'BF.CARD k'])).toEqual([[most], most]);
  },
);
