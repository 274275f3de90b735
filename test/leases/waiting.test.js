// Who waits for a holder, and for how long.

import fs from 'node:fs';
import { expect, test } from 'vitest';
import { connect } from '../support/client.js';
import { isUsable, mirrorOf } from '../support/mirrors.js';
import { startProxy, startReplica } from '../support/replication.js';
import { dumpAll, fixture, startServer, stopTime, temporaryDirectory } from '../support/server.js';
import { leaveWaiting } from '../support/slices.js';

const MASTERDOWN = expect.stringMatching(/^-MASTERDOWN.*no lease/);
const waiting = (client, count) =>
  expect.poll(async () => (await client.info()).lease_waiting).toBe(String(count));

async function startWithMirror(settings, leaseMs) {
  const started = await startServer(settings);
  await started.client.call('BF.ADD k a');
  const proxy = await startProxy(started.port);
  const { mirror } = await mirrorOf(proxy, { leaseMs });
  await isUsable(mirror);
  return { ...started, proxy, mirror };
}

test('only writes to the held key wait, even one that changes nothing, and replies keep their order', async () => {
  const { client, port, proxy } = await startWithMirror({ 'max-lease-ms': 60_000 }, 60_000);
  const [first, second] = [await connect(port), await connect(port)];
  proxy.stall();
  const replies = [first.pipeline(['BF.ADD k b', 'ECHO one'])];
  await waiting(client, 1);
  replies.push(first.pipeline(['BF.EXISTS k b', 'QUIT']), second.call('BF.ADD k b'));
  await waiting(client, 2);
  expect(await client.pipeline(['BF.EXISTS k b', 'BF.ADD other b'])).toEqual([1, 1]);
  expect(await client.call('CLIENT LIST TYPE mirror')).toMatch(
    /flags=m .* lease-ms=\d{5} lease-lag=1\n$/,
  );
  expect((await client.info()).lease_holder0).toMatch(/kind=mirror,lease_ms=\d+,lag=1$/);
  proxy.flow();
  expect(await Promise.all(replies)).toEqual([[1, 'one'], [1, 'OK'], 0]);
  expect((await client.info()).lease_waits).toBe('2');
});

test('a stalled holder delays writers once, and has no lease again until it has caught up', async () => {
  const { client, proxy, mirror } = await startWithMirror({ 'max-lease-ms': 1000 }, 60_000);
  proxy.stall();
  await client.call('BF.ADD k b');
  expect(mirror.has('never added')).toBe(true);
  const { lease_waits } = await client.info();
  for (const item of 'cdefg') await client.call('BF.ADD k', item);
  expect((await client.info()).lease_waits).toBe(lease_waits);
  proxy.flow();
  await expect.poll(() => mirror.hasMany(['g', 'never added'])).toEqual([true, false]);
});

test('a holder that asks for leases but confirms nothing gets no new one', async () => {
  const clock = stopTime();
  const started = await startServer();
  const { client, port } = started;
  await client.call('BF.ADD k a');
  const holder = await connect(port);
  holder.write('MIRROR k\r\n');
  while ((await holder.read())[0] !== 'WHOLE');
  holder.write('REPLCONF LEASE 200 TOKEN 1\r\n');
  expect((await holder.read()).slice(0, 3)).toEqual(['GRANT', '200', '1']);
  const { replies } = await leaveWaiting(started, 'BF.ADD k b');
  clock.nowMs += 200;
  await replies;
  holder.write('REPLCONF LEASE 5000 TOKEN 2\r\n');
  await client.call('BF.ADD k c');
  expect(await client.call('CLIENT LIST TYPE mirror')).toContain('lease-ms=0 lease-lag=2');
  holder.write('REPLCONF ACK 2\r\n');
  const names = [await holder.read(), await holder.read(), await holder.read()].map(
    ([name]) => name,
  );
  expect(names).toEqual(['BF.INSERT', 'BF.INSERT', 'GRANT']);
});

test('a closed connection does not end a lease, but close() gives it back', async () => {
  const { client, port, mirror } = await startWithMirror({ 'max-lease-ms': 60_000 }, 60_000);
  await mirror.close();
  await expect.poll(async () => (await client.info()).lease_holders).toBe('0');
  await isUsable((await mirrorOf({ port }, { leaseMs: 60_000 })).mirror);
  await client.call('CLIENT KILL TYPE mirror');
  (await connect(port)).write('BF.ADD k b\r\n');
  await waiting(client, 1);
});

test('max-lease-holders limits mirrors and replicas', async () => {
  const { port } = await startWithMirror({ 'max-lease-holders': 1 });
  const { mirror, errors } = await mirrorOf({ port });
  await expect.poll(() => errors[0]).toContain('max-lease-holders');
  expect(mirror.has('z')).toBe(true);
  const { client } = await startReplica(port, { 'replica-lease-ms': 500 });
  expect(await client.call('BF.EXISTS k z')).toEqual(MASTERDOWN);
});

test('after a restart or a promotion, writes wait out any lease, if there ever was one', async () => {
  const fenceOf = async ({ client }) => Number((await client.info()).lease_fence_ms);
  const primary = await startServer({ 'max-lease-ms': 60_000 });
  await primary.client.call('BF.ADD k a');
  const [early, unaware] = [await startReplica(primary.port), await startReplica(primary.port)];
  await unaware.client.call('REPLICAOF NO ONE');
  expect(await fenceOf(unaware)).toBe(0);

  await isUsable((await mirrorOf(primary, { leaseMs: 60_000 })).mirror);
  const late = await startReplica(primary.port);
  await primary.client.pipeline(['BF.ADD k b', 'WAIT 2 0']);
  primary.stop();
  for (const { client } of [early, late]) await client.call('REPLICAOF NO ONE');
  for (const heir of [early, late, await startServer({ dir: primary.dir })]) {
    expect(await fenceOf(heir)).toBeGreaterThan(10_000);
    (await connect(heir.port)).write('BF.ADD other c\r\n');
    await waiting(heir.client, 1);
    expect(await heir.client.call('BF.EXISTS k a')).toBe(1);
  }
});

test('a version 1 lease file opens, and a damaged one is named', async () => {
  const dir = temporaryDirectory();
  fs.cpSync(fixture('formats/v1-leases'), dir, { recursive: true });
  const { client, stop } = await startServer({ dir });
  expect((await client.info()).bloomery_longest_lease_ms).toBe('500');
  stop();
  const lowered = await startServer({ dir, 'max-lease-ms': 100 });
  await expect.poll(() => fs.readFileSync(`${dir}/bloomery-leases`, 'latin1')).toBe('1 100\n');
  lowered.stop();
  fs.writeFileSync(`${dir}/bloomery-leases`, '2 500\n');
  await expect(startServer({ dir })).rejects.toThrow(/bloomery-leases is damaged, or from a newer/);
});

test("a replica refuses lookups without its lease, and grants leave everyone's offsets alone", async () => {
  const primary = await startServer();
  await primary.client.call('BF.ADD k a');
  const proxy = await startProxy(primary.port);
  const settings = { 'replica-lease-ms': 400, 'replica-serve-stale-data': 'yes' };
  const holder = await startReplica(proxy.port, settings);
  const others = [await startReplica(primary.port), await startReplica(holder.port, settings)];
  for (const { client } of [holder, others[1]])
    await expect.poll(() => client.call('BF.EXISTS k z')).toBe(0);

  proxy.stall();
  await primary.client.call('BF.ADD k b');
  for (const { client } of [holder, others[1]])
    expect(await client.call('BF.EXISTS k b')).toEqual(MASTERDOWN);
  proxy.flow();
  await expect.poll(() => others[1].client.call('BF.MEXISTS k b z')).toEqual([1, 0]);

  const offsets = () =>
    Promise.all(
      [primary, holder, ...others].map(
        async ({ client }) => (await client.info()).master_repl_offset,
      ),
    );
  await expect.poll(async () => new Set(await offsets()).size).toBe(1);
  await holder.client.call('CONFIG SET replica-lease-ms 0');
  expect(await dumpAll(holder.client)).toEqual(await dumpAll(primary.client));
  await expect.poll(() => others[1].client.call('BF.EXISTS k z')).toEqual(MASTERDOWN);
});

test('a holder that is always denied says why, and a replica that stops asking frees its place', async () => {
  const primary = await startServer({ 'max-lease-ms': 0 });
  await primary.client.call('BF.ADD k a');
  const { errors } = await mirrorOf(primary);
  const { client } = await startReplica(primary.port, { 'replica-lease-ms': 200 });
  await expect.poll(() => errors).toEqual([expect.stringContaining('max-lease-ms is 0')]);
  await expect
    .poll(async () => (await client.info()).master_link_warning)
    .toContain('grants no lease');

  await primary.client.call('CONFIG SET max-lease-ms 200');
  await expect.poll(() => client.call('BF.EXISTS k z')).toBe(0);
  expect((await client.info()).master_link_warning).toBe(undefined);
  await client.call('CONFIG SET replica-lease-ms 0');
  await expect.poll(async () => (await primary.client.info()).lease_holders).toBe('1');
});
