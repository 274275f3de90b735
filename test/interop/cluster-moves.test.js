// Slots that move between shards. Needs Debian's etcd-server and etcd-client.

import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { createGuard, createMirror } from '../../index.ts';
import { connect } from '../support/client.js';
import {
  clusterClient,
  infoOf,
  settled,
  startCluster,
  startEtcd,
  startNode,
} from '../support/cluster.js';
import { bloomery, freePort, launch, PROGRAM, run, spawnServer } from '../support/process.js';
import { numbered, seeded } from '../support/random.js';
import { startProxy } from '../support/replication.js';
import { fixture, temporaryDirectory } from '../support/server.js';
import { LARGE_FILTERS, randomWrite, SAMPLE_FILTERS } from '../support/workload.js';

const OK = { code: 0, stderr: '' };
const keysOn = ({ client }) => client.call('DBSIZE');

test('every kind of key arrives bit for bit, under random writes that never see an error', async () => {
  const { a, b, admin } = await startCluster({ a: 1, b: 2 });
  const reference = (await spawnServer()).client;
  const call = clusterClient(a[0].port);
  const both = async (command) => {
    const [name, ...args] = command.map((each) => String(each).replace(/^[bc]\d$|^dna$/, '{t}$&'));
    expect(await call(name, args), command.slice(0, 4).join(' ')).toEqual(
      await reference.call(name, args),
    );
  };
  const samples = SAMPLE_FILTERS.filter((line) => !line.includes(' window '));
  for (const line of [...samples, ...LARGE_FILTERS, 'EXPIREAT bloom 4000000000'])
    await both(line.split(' '));
  const [cursor, header] = await call('BF.SCANDUMP bloom 0');
  await both(['BF.LOADCHUNK', 'incomplete', cursor, header]);
  await both(['BF.ADD', 'incomplete', 'x']);
  const ids = {};
  const rebuilds = ['BF.REBUILD live', 'CF.REBUILD unfinished', 'BF.REBUILD fuse'];
  for (const key of ['live', 'fuse']) await call(`BF.ADD ${key} old`);
  for (const line of [...rebuilds, 'BF.REBUILD failed']) {
    const layout = line.endsWith('fuse') ? ' LAYOUT fuse' : '';
    ids[line] = await call(`${line} BEGIN CAPACITY 100 ERROR 1e-6 NONSCALING${layout}`);
    await call(`${line} ADD ${ids[line]}`, numbered('row', line.endsWith('failed') ? 200 : 50));
  }

  const random = seeded(5);
  for (const args of [['drain', 'a'], ['drain', 'b'], ['rebalance']]) {
    let result;
    admin(...args).then((ended) => {
      result = ended;
    });
    while (!result) {
      const command = randomWrite(random);
      if (!/^(FLUSH|MOVE)/.test(command[0]) && !command.includes('DB')) await both(command);
    }
    expect(result).toMatchObject(OK);
    if (args[0] === 'drain') await expect.poll(() => keysOn({ a, b }[args[1]][0])).toBe(0);
    for (const key of await reference.call('KEYS *'))
      for (const name of ['DUMP', 'PEXPIRETIME']) await both([name, key]);
  }
  expect((await call('FILTERSTATE incomplete'))[1]).toBeGreaterThan(0);
  expect(await call('BF.EXISTS failed x')).toMatch(/^-BUILDING .* failed/);
  for (const line of rebuilds) {
    expect(await call(`${line} COMMIT ${ids[line]}`)).toBe('OK');
    expect(await call(line.replace('REBUILD', 'MEXISTS'), numbered('row', 50))).not.toContain(0);
  }
  await expect
    .poll(async () => (await keysOn(a[0])) + (await keysOn(b[0])))
    .toBe((await reference.call('DBSIZE')) + rebuilds.length + 1);
});

test('neither a mirror nor a replica that is cut off from etcd goes on serving a key that has left', async () => {
  const { a, b, etcd, admin } = await startCluster({ a: 1, b: 1 });
  const proxy = await startProxy(etcd[0].port);
  const replica = await startNode(`http://127.0.0.1:${proxy.port}`, 'a', {
    'cluster-lease-seconds': 60,
  });
  await settled([a[0], replica]);
  await a[0].client.call('BF.RESERVE bar 1e-9 1000');
  const options = {
    url: `redis://127.0.0.1:${a[0].port}`,
    key: 'bar',
    timeoutMs: 5000,
    onError() {},
  };
  const [guard, mirror] = [
    await createGuard(options),
    await createMirror({ ...options, leaseMs: 1000 }),
  ];
  onTestFinished(() => Promise.all([guard.close(), mirror.close()]));
  expect(await replica.client.pipeline(['READONLY', 'BF.EXISTS bar x'])).toEqual(['OK', 0]);
  expect(mirror.has('x')).toBe(false);
  proxy.cut();

  const draining = admin('drain', 'a');
  await expect.poll(() => b[0].client.call('BF.ADD bar x'), { interval: 1 }).toBe(1);
  expect(mirror.has('x')).toBe(true);
  expect(await draining).toMatchObject(OK);
  expect(await replica.client.call('BF.EXISTS bar x')).toMatch(/^-MOVED/);
  await expect
    .poll(async () => [mirror.has('absent'), await guard.mayExist('absent')])
    .toEqual([false, false]);
});

test('a move that does not fit, or whose receiver is flushed, loses nothing', async () => {
  const { a, addShard, admin, etcd } = await startCluster({ a: 1 });
  const port = await freePort();
  const proxy = await startProxy(port);
  const [b] = await addShard('b', 1, {
    maxmemory: '1mb',
    port,
    'cluster-announce-port': proxy.port,
  });
  await a[0].client.pipeline(['BF.RESERVE bar 0.01 5000000', 'BF.ADD bar x']);
  expect(await admin('drain', 'a')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/cannot move slots from a to b: .*OOM.*every key is whole/),
  });
  expect(await a[0].client.call('BF.EXISTS bar x')).toBe(1);

  // The mirror's lease keeps the move from ending until the receiver's replies have been stalled.
  await b.client.call('CONFIG SET maxmemory 0');
  const stalling = setInterval(
    async () => (await keysOn(b).catch(() => 0)) > 0 && proxy.stall(),
    1,
  );
  onTestFinished(() => clearInterval(stalling));
  const mirror = await createMirror({
    url: `redis://127.0.0.1:${a[0].port}`,
    key: 'bar',
    leaseMs: 2000,
    onError() {},
  });
  onTestFinished(() => mirror.close());
  const mover = launch(process.execPath, [PROGRAM, 'cluster', 'drain', 'a', '--etcd', etcd[0].url]);
  const watcher = await connect(b.port);
  await expect.poll(() => watcher.call('DBSIZE'), { interval: 1 }).toBe(1);
  expect(await watcher.pipeline(['FLUSHALL', 'KEYS *'])).toEqual([
    expect.stringMatching(/^-TRYAGAIN/),
    [],
  ]);
  await mover.kill();
  await expect.poll(() => watcher.call('DBSIZE')).toBe(0);
  clearInterval(stalling);
  expect(await a[0].client.call('BF.EXISTS bar x')).toBe(1);
});

test('a shard with filters of its own is not given slots, and a drained one can start afresh', async () => {
  const { b, etcd, admin } = await startCluster({ a: 1, b: 1 });
  const single = await spawnServer();
  await single.client.call('BF.ADD k x');
  await single.kill('SIGTERM');
  const stranger = await startNode(etcd[0].url, 'c', { dir: single.dir });
  await settled([stranger]);
  expect(await admin('rebalance')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('would erase'),
  });
  expect(await keysOn(stranger)).toBe(1);
  await stranger.kill('SIGTERM');

  expect(await admin('drain', 'b')).toMatchObject(OK);
  await b[0].kill('SIGTERM');
  await expect
    .poll(async () => (await admin('status')).stdout)
    .toMatch(/^a: 16,384 slots 0-16383\n.*\n$/);
  expect(await admin('drain', 'a')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('only shard'),
  });
  await settled([await startNode(etcd[0].url, 'b')]);
  expect((await admin('rebalance')).stdout).toMatch(/^moved 8,192 slots/);
});

test("if etcd's map of the slots goes back in time, the nodes put the later one back", async () => {
  const { a, b, etcd, admin } = await startCluster({ a: 1, b: 1 });
  const etcdctl = (...args) => run('etcdctl', ['--endpoints', etcd[0].url, ...args]);
  const read = async () =>
    (await etcdctl('get', '/bloomery/bloomery/slots', '--print-value-only')).stdout.trim();
  await a[0].client.call('BF.ADD bar x');
  const before = await read();
  await admin('drain', 'a');
  const after = await read();
  await Promise.all([a[0].kill('SIGTERM'), b[0].kill('SIGTERM')]);
  await etcdctl('put', '/bloomery/bloomery/slots', before);
  await Promise.all([a[0].restart(), b[0].restart()]);
  await expect.poll(() => b[0].client.call('BF.EXISTS bar x')).toBe(1);
  expect(await read()).toBe(after);
});

test('version 1 of the records in etcd, and of a node directory, open whole', async () => {
  const [[{ url }], dir] = [await startEtcd(), temporaryDirectory()];
  fs.cpSync(fixture('formats/v1-cluster/node'), dir, { recursive: true });
  const records = JSON.parse(fs.readFileSync(fixture('formats/v1-cluster/etcd.json')));
  const put = (key) =>
    run('etcdctl', ['--endpoints', url, 'put', `/bloomery/bloomery/${key}`, records[key]]);
  for (const key of Object.keys(records)) await put(key);
  expect((await bloomery(['cluster', 'status', '--etcd', url])).stdout).toMatch(
    /^a: 16,384 slots.*\n.*primary\n/,
  );
  await run('etcdctl', ['--endpoints', url, 'del', '--prefix', '/bloomery/']);
  for (const key of ['slots', 'shards/a/sync']) await put(key);

  // A directory that was copied gets a new ID, unless its file says that this very copy wrote it.
  const file = path.join(dir, 'cluster-node.json');
  const [own, folder] = [file, dir].map((each) => fs.statSync(each, { bigint: true }));
  const fingerprint = `${own.ino}:${folder.birthtimeNs === folder.ctimeNs ? 0 : own.birthtimeNs}`;
  fs.writeFileSync(file, JSON.stringify({ ...JSON.parse(fs.readFileSync(file)), fingerprint }));
  const node = await startNode(url, 'a', { dir });
  await settled([node]);
  expect(await node.client.call('BF.MEXISTS moved x y')).toEqual([1, 0]);
  expect(await node.client.call('BF.EXISTS rebuilt old')).toBe(1);
  expect((await infoOf(node)).cluster_my_slots).toBe('16384');
});
