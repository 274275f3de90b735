import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ReplicationStream } from '../../server/replication/stream.ts';
import { createCertificate } from '../support/certificates.js';
import { connect } from '../support/client.js';
import { freePort } from '../support/process.js';
import { numbered, range, seeded } from '../support/random.js';
import { linkIs, NO_PINGS, startProxy, startReplica } from '../support/replication.js';
import {
  dumpAll,
  expectTranscript,
  manualClock,
  startServer,
  stopTime,
} from '../support/server.js';
import { leaveWaiting, STEP_BY_STEP } from '../support/slices.js';
import { LARGE_FILTERS, randomLongRead, randomUnit, SAMPLE_FILTERS } from '../support/workload.js';

async function expectEqual(primary, ...replicas) {
  expect(await primary.client.call('WAIT 1 0')).toBeGreaterThan(0);
  const expected = await dumpAll(primary.client);
  for (const { client } of replicas) await expect.poll(() => dumpAll(client)).toEqual(expected);
}

test('the backlog gives back exactly the latest bytes, through wraps and resizes', () => {
  const step = fc.oneof(fc.uint8Array({ maxLength: 40 }), fc.integer({ min: 1, max: 30 }));
  fc.assert(
    fc.property(fc.array(step), (steps) => {
      const stream = new ReplicationStream();
      stream.keepBacklog(16);
      const all = [];
      for (const next of steps) {
        if (typeof next === 'number') stream.keepBacklog(next);
        else stream.append(Buffer.from(next));
        if (typeof next !== 'number') all.push(...next);
        const first = all.length - stream.backlogBytes;
        expect([...stream.since(stream.id, first + 1)]).toEqual(all.slice(first));
        expect(stream.since(stream.id, first)).toBe(undefined);
        expect(stream.since(stream.id, all.length + 2)).toBe(undefined);
      }
    }),
  );
});

test.each([1, 2])(
  'replicas, and their replicas, end byte-identical whatever their defaults (seed %i)',
  { tags: ['exhaustive'] },
  async (seed) => {
    const random = seeded(seed);
    const write = (count) => primary.client.pipeline(range(count, () => randomUnit(random)).flat());
    const clock = manualClock();
    const primary = await startServer(STEP_BY_STEP, { clock });
    await primary.client.pipeline([
      ...SAMPLE_FILTERS,
      ...LARGE_FILTERS,
      'SELECT 5',
      'BF.CREATE timed WINDOW 100',
      'BF.CREATE brief EX 100',
    ]);
    const defaults = {
      'bf-initial-size': 3,
      'bf-default-layout': 'block64',
      'cf-max-expansions': 1,
      maxmemory: 1,
      ...STEP_BY_STEP,
    };
    const replica = await startServer(
      { replicaof: `127.0.0.1 ${primary.port}`, ...defaults },
      { clock },
    );
    while ((await replica.client.info('replication')).master_link_status !== 'up') await write(5);
    const chained = await startReplica(replica.port, {}, { clock });
    const other = await connect(primary.port);
    for (let round = 0; round < 4; round++) {
      clock.nowMs += 60_000;
      await primary.client.pipeline(['SELECT 5', `BF.ADD timed ${round}`, 'SELECT 0']);
      const reads = () => range(20, () => randomLongRead(random));
      await Promise.all([write(100), replica.client.pipeline(reads()), other.pipeline(reads())]);
    }
    await expectEqual(primary, replica, chained);
    expect((await primary.client.info()).sync_full).toBe('1');

    const received = await dumpAll(replica.client);
    replica.stop();
    expect(await dumpAll((await startServer({ dir: replica.dir }, { clock })).client)).toEqual(
      received,
    );
  },
);

test('a replica refuses writes, and never serves lookups from data it does not have', async () => {
  const primary = await startServer();
  await primary.client.pipeline(['BF.ADD k x', 'BF.RESERVE large 0.01 1000000']);
  const proxy = await startProxy(primary.port);
  proxy.allowedBytes = 500_000;
  const { client, dir, port, stop } = await startServer({ 'replica-serve-stale-data': 'yes' });
  await client.pipeline(['BF.ADD old x', `REPLICAOF 127.0.0.1 ${proxy.port}`]);
  await expect
    .poll(async () => (await client.info()).master_link_error)
    .toMatch(/closed the connection/);
  expect(await client.info()).toMatchObject({
    slave_priority: '0',
    db0: expect.stringContaining('keys=1,'),
  });
  await expectTranscript(
    client,
    `
    BF.EXISTS k x          => -MASTERDOWN This replica has no complete copy...
    BF.ADD k y             => -READONLY You can't write against a read only replica.
    REPLICAOF NO ONE       => OK
    BF.EXISTS old x        => 1
  `,
  );

  proxy.allowedBytes = Infinity;
  await client.call('SLAVEOF 127.0.0.1', proxy.port);
  await linkIs('up', client);
  expect(await client.pipeline(['BF.EXISTS k x', 'EXISTS old', 'MULTI', 'BF.EXISTS k x'])).toEqual([
    1,
    0,
    'OK',
    'QUEUED',
  ]);
  proxy.cut();
  const other = await connect(port);
  await linkIs('down', other);
  expect(
    await other.pipeline([
      'BF.EXISTS k x',
      'CONFIG SET replica-serve-stale-data no',
      'BF.EXISTS k x',
    ]),
  ).toEqual([1, 'OK', expect.stringMatching(/^-MASTERDOWN Link/)]);
  expect(await client.call('EXEC')).toMatch(/^-EXECABORT .*MASTERDOWN/);

  stop();
  const restarted = await startServer({
    dir,
    replicaof: `127.0.0.1 ${proxy.port}`,
    'replica-serve-stale-data': 'yes',
  });
  expect(await restarted.client.call('BF.EXISTS k x')).toBe(1);
});

test('a break, even inside a transaction, resumes from the backlog; a long one takes a full copy', async () => {
  const primary = await startServer({ 'repl-backlog-size': '20kb' });
  const proxy = await startProxy(primary.port);
  const replica = await startReplica(proxy.port);
  await primary.client.pipeline(['SELECT 3', 'CF.ADD k x', 'WAIT 1 0']);
  const reconnectAfter = async (commands, allowedBytes) => {
    proxy.cut();
    await linkIs('down', replica.client);
    await primary.client.pipeline(commands);
    Object.assign(proxy, { isCut: false, allowedBytes });
  };
  await reconnectAfter(
    [
      'MULTI',
      ...numbered('CF.ADD k ', 100),
      'CF.ADD j x',
      ['CF.INSERT', 'j', 'ITEMS', ...numbered('item', 300)],
      'EXEC',
    ],
    2500,
  );
  await expect
    .poll(async () => Number((await primary.client.info()).sync_partial_ok))
    .toBeGreaterThan(1);
  proxy.allowedBytes = Infinity;
  await expectEqual(primary, replica);
  expect((await primary.client.info()).sync_full).toBe('1');

  await reconnectAfter([['BF.MADD', 'b', ...numbered('item', 3000)]], Infinity);
  await expectEqual(primary, replica);
  expect(await primary.client.info()).toMatchObject({ sync_full: '2', sync_partial_err: '1' });
});

test('after a promotion, the other replica and the old primary resume without a full copy', async () => {
  const old = await startServer(NO_PINGS);
  const [promoted, other] = [await startReplica(old.port), await startReplica(old.port)];
  expect(await old.client.pipeline(['CF.ADD k before', 'WAIT 2 0'])).toEqual([1, 2]);
  await expect
    .poll(async () => (await promoted.client.call('ROLE'))[4])
    .toBe((await old.client.call('ROLE'))[1]);
  await promoted.client.pipeline(['MULTI', 'SLAVEOF NO ONE', 'EXEC', 'CF.ADD k after']);
  for (const { client } of [old, other]) await client.call('REPLICAOF 127.0.0.1', promoted.port);
  await expectEqual(promoted, old, other);
  expect(await promoted.client.info()).toMatchObject({
    role: 'master',
    sync_full: '0',
    sync_partial_ok: '2',
  });
});

test('a replica hides an expired key, and leaves deleting it to its primary', async () => {
  const [primaryClock, replicaClock] = [manualClock(), manualClock()];
  const primary = await startServer({}, { clock: primaryClock });
  const { client } = await startReplica(primary.port, {}, { clock: replicaClock });
  await primary.client.pipeline(['BF.ADD k x', 'EXPIRE k 10', 'WAIT 1 0']);
  replicaClock.nowMs += 20_000;
  expect(await client.pipeline(['EXISTS k', 'DBSIZE'])).toEqual([0, 1]);
  await primary.client.pipeline(['BF.ADD k y', 'PERSIST k', 'WAIT 1 0']);
  expect(await client.call('BF.MEXISTS k x y')).toEqual([1, 1]);
});

test('WAIT and min-replicas-to-write count only replicas that have confirmed', async () => {
  const clock = stopTime();
  const primary = await startServer({
    'min-replicas-to-write': 1,
    'min-replicas-max-lag': 1,
    'repl-timeout': 100_000,
  });
  expect(await primary.client.call('BF.ADD k x')).toMatch(/^-NOREPLICAS/);
  const proxy = await startProxy(primary.port);
  await startReplica(proxy.port, { 'repl-timeout': 100_000 });
  await expect.poll(() => primary.client.call('BF.ADD k x')).toBe(1);
  expect(await primary.client.pipeline(['WAIT 1 0', 'WAIT 2 50', 'PING'])).toEqual([1, 1, 'PONG']);
  proxy.stall();
  expect(await primary.client.pipeline(['BF.ADD k y', 'WAIT 1 50'])).toEqual([1, 0]);

  const { replies } = await leaveWaiting(primary, 'BF.ADD k z', 'WAIT 1 0');
  const admin = primary.client;
  for (const { near } of proxy.pairs) near.unpipe();
  // One last confirmation may still be on its way.
  const addLater = () => {
    clock.nowMs += 2000;
    return admin.call('BF.ADD k x');
  };
  await expect.poll(addLater).toMatch(/^-NOREPLICAS/);
  await admin.call('REPLICAOF 127.0.0.1', await freePort());
  expect(await replies).toEqual([1, expect.stringMatching(/^-UNBLOCKED/)]);
});

test('a replica that falls too far behind is dropped, and comes back', {
  tags: ['exhaustive'],
}, async () => {
  const primary = await startServer({
    'client-output-buffer-limit': 'replica 1mb 0 0',
    appendonly: 'no',
  });
  const proxy = await startProxy(primary.port);
  const replica = await startReplica(proxy.port);
  proxy.stall();
  for (let sent = 0; (await primary.client.info()).connected_slaves === '1'; sent++) {
    expect(sent).toBeLessThan(1000);
    await primary.client.call('BF.ADD k', `${sent}`.padEnd(200_000));
  }
  await primary.client.call('CONFIG SET client-output-buffer-limit', 'replica 0 0 0');
  for (const { far } of proxy.pairs) far.resume();
  await expectEqual(primary, replica);
});

test('a replica authenticates, over TLS', async () => {
  const [{ settings }, tlsPort] = [await createCertificate(), await freePort()];
  const primary = await startServer({ ...settings, 'tls-port': tlsPort, requirepass: 'sesame' });
  await primary.client.pipeline(['AUTH sesame', 'BF.ADD k x']);
  const replica = await startServer({
    ...settings,
    'tls-replication': 'yes',
    replicaof: `127.0.0.1 ${tlsPort}`,
    masterauth: 'wrong',
  });
  await expect
    .poll(async () => (await replica.client.info()).master_link_error)
    .toBe('the primary refused masterauth (WRONGPASS)');
  await replica.client.call('CONFIG SET masterauth sesame');
  await expectEqual(primary, replica);
});

test.each([2, 3])("messages reach subscribers, a replica's too, in RESP%i", async (protocol) => {
  const primary = await startServer();
  const { client } = await startReplica(primary.port);
  await client.call('HELLO', protocol);
  expect(await client.raw(['SUBSCRIBE', 'news'])).toBe(
    `${protocol === 3 ? '>' : '*'}3\r\n$9\r\nsubscribe\r\n$4\r\nnews\r\n:1\r\n`,
  );
  expect(await primary.client.call('PUBLISH news hello')).toBe(0);
  expect(await client.read()).toEqual(['message', 'news', 'hello']);
  expect(await client.pipeline(['PING', 'DBSIZE'])).toEqual(
    protocol === 3
      ? ['PONG', 0]
      : [['pong', ''], expect.stringMatching(/^-ERR Can't execute 'dbsize'/)],
  );
  expect(await client.pipeline(['UNSUBSCRIBE', 'UNSUBSCRIBE', 'DBSIZE'])).toEqual([
    ['unsubscribe', 'news', 0],
    ['unsubscribe', null, 0],
    0,
  ]);
});
