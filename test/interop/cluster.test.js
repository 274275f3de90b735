// Needs Debian's etcd-server, etcd-client, redis-tools and python3-redis.

import fs from 'node:fs';
import path from 'node:path';
import { Cluster } from 'ioredis';
import { createCluster } from 'redis';
import { expect, onTestFinished, test } from 'vitest';
import { createGuard, createMirror } from '../../index.ts';
import { createCertificate } from '../support/certificates.js';
import { connect } from '../support/client.js';
import { infoOf, settled, startCluster, startEtcd, startNode } from '../support/cluster.js';
import { request, scrape } from '../support/http.js';
import { bloomery, freePort, launch, PROGRAM, run, spawnServer } from '../support/process.js';
import { numbered } from '../support/random.js';
import { expectTranscript, temporaryDirectory } from '../support/server.js';

const CROSS_SLOT = "-CROSSSLOT Keys in request don't hash to the same slot";
const problemOf = async (node) => (await infoOf(node)).cluster_problem ?? '';

test('a node serves its own slots, and sends clients elsewhere for the rest', async () => {
  // "bar" is in slot 5061, of the first shard, and "foo" in slot 12182, of the second.
  const { a, b, admin } = await startCluster({ a: 2, b: 1 });
  const [toA, toB] = [`-MOVED 5061 127.0.0.1:${a[0].port}`, `-MOVED 12182 127.0.0.1:${b[0].port}`];
  await expectTranscript(
    a[0].client,
    `
    BF.ADD bar x                    => 1
    BF.EXISTS foo x                 => ${toB}
    BF.MERGE UNION {bar}2 bar       => OK
    BF.MERGE UNION foo bar          => ${CROSS_SLOT}
    CLUSTER KEYSLOT {bar}2          => 5061
    CLUSTER COUNTKEYSINSLOT 5061    => 2
    CLUSTER GETKEYSINSLOT 5061 1    => ["bar"]
    CLUSTER COUNTKEYSINSLOT 16384   => -ERR Invalid slot
    SELECT 1                        => -ERR SELECT is not allowed in cluster mode...
    MOVE bar 1                      => -ERR MOVE is not allowed...
    REPLICAOF NO ONE                => -ERR REPLICAOF not allowed in cluster mode.
    CONFIG SET appendonly no        => -ERR CONFIG SET failed...
    MULTI                           => OK
    BF.ADD bar y                    => QUEUED
    BF.ADD b y                      => ${CROSS_SLOT}
    EXEC                            => -EXECABORT...
  `,
  );
  const batch = ['bar', '{bar}2', 'foo', 'foo', 'bar'].map((key) => `BF.EXISTS ${key} x`);
  expect(await a[0].client.pipeline(batch)).toEqual([1, 1, toB, toB, 1]);
  expect(
    await a[1].client.pipeline([
      'BF.EXISTS bar x',
      'READONLY',
      ...batch,
      'BF.ADD bar z',
      'READWRITE',
      'BF.EXISTS bar x',
    ]),
  ).toEqual([toA, 'OK', 1, 1, toB, toB, 1, toA, 'OK', toA]);

  const [idA, idReplica, idB] = await Promise.all(
    [...a, ...b].map(({ client }) => client.call('CLUSTER MYID')),
  );
  expect(await b[0].client.call('CLUSTER SLOTS')).toEqual([
    [0, 8191, ['127.0.0.1', a[0].port, idA, []], ['127.0.0.1', a[1].port, idReplica, []]],
    [8192, 16_383, ['127.0.0.1', b[0].port, idB, []]],
  ]);
  expect(await a[1].client.call('CLUSTER NODES')).toContain(
    `${idReplica} 127.0.0.1:${a[1].port}@0 myself,slave ${idA} 0 0 `,
  );
  expect(
    (await b[0].client.call('CLUSTER SHARDS')).map((shard) => [shard[1], shard[3].length]),
  ).toEqual([
    [[0, 8191], 2],
    [[8192, 16_383], 1],
  ]);
  expect(await admin('init')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('dealt already'),
  });
  expect((await admin('status')).stdout).toMatch(
    /^a: 8,192 slots 0-8191\n.* primary\n.* replica, in sync\nb: /,
  );
});

test("Redis's cluster clients work unchanged, and through a failover", async () => {
  const { a, admin } = await startCluster({ a: 2, b: 1, c: 1 });
  const [{ port }] = a;
  const keys = numbered('key', 30);
  const ioredis = new Cluster([{ host: '127.0.0.1', port }], { scaleReads: 'all' });
  const nodeRedis = await createCluster({ rootNodes: [{ url: `redis://127.0.0.1:${port}` }] })
    .on('error', () => {})
    .connect();
  onTestFinished(() => {
    ioredis.disconnect();
    nodeRedis.destroy();
  });
  for (const item of ['before', 'after']) {
    for (const key of keys) {
      expect(await ioredis.call('BF.ADD', key, item)).toBe(1);
      expect(await nodeRedis.bf.exists(key, item)).toBe(true);
    }
    expect(await admin('failover', 'a')).toMatchObject({ code: 0 });
    await settled(a);
  }
  const input = keys.map((key) => `BF.EXISTS ${key} after\n`).join('');
  expect(
    (await run('redis-cli', ['-c', '-p', port], { input })).stdout.match(/^1$/gm),
  ).toHaveLength(30);
  const script = `
from redis.cluster import RedisCluster
r = RedisCluster(host="127.0.0.1", port=${port})
print(sum(r.execute_command("BF.EXISTS", f"key{n}", "before") for n in range(30)), len(r.get_primaries()))`;
  expect(await run('/usr/bin/python3', ['-c', script])).toMatchObject({
    stdout: '30 3\n',
    stderr: '',
  });
});

test("the CLI, a guard and a mirror work from any node's URL, and the last two follow a failover", async () => {
  // "bar" is in the first shard.
  const { a, b, admin } = await startCluster({ a: 3, b: 1 });
  const url = `redis://127.0.0.1:${b[0].port}`;
  const file = path.join(temporaryDirectory(), 'bar.filter');
  for (const args of [
    'load bar - --capacity 1000',
    'load bar - --replace',
    'rebuild bar -',
    'check bar -',
    'info bar',
    `export bar ${file}`,
    `import bar ${file} --replace`,
  ])
    expect(
      await bloomery([...args.split(' '), '--url', url], { input: 'x\ny\n' }),
      args,
    ).toMatchObject({ code: 0 });

  const options = { key: 'bar', timeoutMs: 2000, onError() {} };
  const guard = await createGuard({ url, ...options });
  const mirror = await createMirror({ url: `redis://127.0.0.1:${a[0].port}`, ...options });
  onTestFinished(() => Promise.all([guard.close(), mirror.close()]));
  await guard.add('z');
  expect([await guard.mayExist('absent'), mirror.has('absent'), mirror.has('z')]).toEqual([
    false,
    false,
    true,
  ]);
  for (const [item, fail] of [
    ['handed over', () => admin('failover', 'a')],
    ['killed', async () => (await settled(a)).kill()],
  ]) {
    await fail();
    await expect.poll(() => guard.add(item).then(() => 'added', String)).toBe('added');
    expect([await guard.mayExist(item), mirror.has(item)]).toEqual([true, true]);
    await expect
      .poll(async () => [await guard.mayExist('absent'), mirror.has('absent')])
      .toEqual([false, false]);
  }
});

test('a replica that is too slow leaves the in-sync set, and is then not promoted unless by force', async () => {
  const { a, admin } = await startCluster({ a: 2 });
  const [primary, replica] = a;
  await primary.client.call('BF.ADD k early');
  replica.child.kill('SIGSTOP');
  expect(await primary.client.call('BF.ADD k late')).toBe(1);
  expect(JSON.parse((await admin('status', '--json')).stdout).shards[0].inSync).toHaveLength(1);
  await Promise.all([primary.kill(), replica.kill()]);
  await replica.restart();
  await expect.poll(() => problemOf(replica)).toMatch(/no primary, and this node may lack writes/);
  expect(await replica.client.pipeline(['READONLY', 'BF.EXISTS k late'])).toEqual([
    'OK',
    expect.stringMatching(/^-CLUSTERDOWN/),
  ]);
  expect(await admin('status')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('No primary'),
  });
  expect(await admin('failover', 'a')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/reported absent.*--force/),
  });

  expect(await admin('failover', 'a', '--force')).toMatchObject({ code: 0 });
  await primary.restart();
  expect(await settled(a)).toBe(replica);
  expect(await replica.client.call('BF.EXISTS k early')).toBe(1);
});

const editIdentity = (change) => (dir) => {
  const file = path.join(dir, 'cluster-node.json');
  fs.writeFileSync(file, JSON.stringify({ ...JSON.parse(fs.readFileSync(file)), ...change }));
};
const restoreFromCopy = (dir) => {
  const file = path.join(dir, 'cluster-node.json');
  const contents = fs.readFileSync(file);
  fs.rmSync(file);
  fs.writeFileSync(file, contents);
};
const remove = (pattern) => (dir) => {
  for (const name of fs.readdirSync(dir)) if (pattern.test(name)) fs.rmSync(path.join(dir, name));
};

test.each([
  ['a crash', 'SIGKILL', () => {}, true],
  ['a clean stop and a reboot', 'SIGTERM', editIdentity({ boot: 'earlier' }), true],
  ['a power cut', 'SIGKILL', editIdentity({ boot: 'earlier' }), false],
  ['losing its directory', 'SIGTERM', remove(/./), false],
  ['losing its snapshot', 'SIGTERM', remove(/rdb|aof/), false],
  ['being restored from a copy', 'SIGTERM', restoreFromCopy, false],
])('after %s, whether the only node may lead again', async (_, signal, tamper, leads) => {
  const { a } = await startCluster({ a: 1 });
  const [node] = a;
  await node.client.call('BF.ADD k x');
  await node.kill(signal);
  tamper(node.dir);
  await node.restart();
  if (leads) await settled(a);
  else await expect.poll(() => problemOf(node)).toMatch(/may lack writes/);
  expect(await node.client.call('BF.EXISTS k x')).toEqual(
    leads ? 1 : expect.stringMatching(/^-CLUSTERDOWN/),
  );
});

test('while etcd is down a primary and its mirror stop, and afterwards they go on', async () => {
  const httpPort = await freePort();
  const { a, etcd } = await startCluster({ a: 1 }, { 'http-port': httpPort });
  const [{ client, port }] = a;
  await client.call('BF.ADD k x');
  const mirror = await createMirror({
    url: `redis://127.0.0.1:${port}`,
    key: 'k',
    leaseMs: 5000,
    onError() {},
  });
  onTestFinished(() => mirror.close());
  expect(mirror.has('absent')).toBe(false);
  await etcd[0].process.kill();
  await expect.poll(() => client.call('BF.EXISTS k x')).toMatch(/^-CLUSTERDOWN/);
  expect(mirror.has('absent')).toBe(true);
  expect((await request(httpPort, '/readyz')).status).toBe(503);
  expect((await request(httpPort, '/')).body).toContain('etcd at ');
  expect(await scrape(httpPort)).toMatchObject({
    bloomery_cluster_ok: 0,
    bloomery_cluster_is_serving: 0,
  });
  etcd[0].start();
  await expect.poll(() => client.call('BF.EXISTS k x')).toBe(1);
  await expect.poll(() => mirror.has('absent')).toBe(false);
});

test("a server's filters can start a cluster, and are never erased or hidden by joining one", async () => {
  const [{ url }] = await startEtcd();
  const withData = async (shard) => {
    const single = await spawnServer();
    await single.client.call('BF.ADD k x');
    await single.kill('SIGTERM');
    return startNode(url, shard, { dir: single.dir });
  };
  const first = await withData('a');
  await settled([first]);
  const [second, other] = [await withData('a'), await startNode(url, 'b')];
  await expect.poll(() => problemOf(second)).toMatch(/joining would erase them/);
  await settled([other]);
  const init = () => bloomery(['cluster', 'init', '--etcd', url]);
  expect(await init()).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('would be reported absent'),
  });
  await other.kill('SIGTERM');
  expect(await init()).toMatchObject({ code: 1, stderr: expect.stringContaining('primary lacks') });
  await second.kill('SIGTERM');
  expect(await init()).toMatchObject({ code: 0 });
  await expect.poll(() => first.client.call('BF.EXISTS k x')).toBe(1);
});

test('if etcd forgets a shard, a node with data leads it again only by force', async () => {
  const { a, etcd, admin } = await startCluster({ a: 1 });
  const [node] = a;
  const etcdctl = (...args) => run('etcdctl', ['--endpoints', etcd[0].url, ...args]);
  await node.client.call('BF.ADD k x');
  await etcdctl('del', '--prefix', '/bloomery/');
  await expect.poll(() => problemOf(node)).toMatch(/may lack writes/);
  expect(await admin('failover', 'a', '--force')).toMatchObject({ code: 0 });
  expect(await admin('init')).toMatchObject({ code: 0 });
  await expect.poll(() => node.client.call('BF.EXISTS k x')).toBe(1);

  // A primary that cannot read a record of a later release gives up its role.
  await etcdctl('put', '/bloomery/bloomery/slots', '{"version":2}');
  await expect
    .poll(async () => (await etcdctl('get', '/bloomery/bloomery/shards/a/leader')).stdout)
    .toBe('');
  expect(await problemOf(node)).toMatch(/upgrade Bloomery/);
});

test('etcd and the nodes can need TLS and passwords', async () => {
  const { certFile, keyFile, settings } = await createCertificate();
  const [{ url }] = await startEtcd(1, {
    scheme: 'https',
    'cert-file': certFile,
    'key-file': keyFile,
  });
  for (const words of [
    'user add root:secret',
    'role add root',
    'user grant-role root root',
    'auth enable',
  ])
    expect(
      (await run('etcdctl', ['--endpoints', url, '--cacert', certFile, ...words.split(' ')])).code,
      words,
    ).toBe(0);
  const secured = async () => ({
    ...settings,
    'tls-port': await freePort(),
    'tls-replication': 'yes',
    user: 'node on >pw +psync +replconf +ping +info +@lease',
    masteruser: 'node',
    masterauth: 'pw',
    'cluster-etcd-ca-file': certFile,
    'cluster-etcd-user': 'root',
  });
  const start = async (password) =>
    startNode(url, 'a', { ...(await secured()), 'cluster-etcd-password': password });
  await settled([await start('secret'), await start('secret')]);
  const refused = await start('wrong');
  await expect.poll(() => problemOf(refused)).toMatch(/authentication failed/);
  const env = { ...process.env, BLOOMERY_CLUSTER_ETCD_PASSWORD: 'secret' };
  expect(
    (
      await bloomery(['cluster', 'init', '--etcd', url, '--cacert', certFile, '--user', 'root'], {
        env,
      })
    ).code,
  ).toBe(0);
});

test("a guard checks each node's certificate against that node's name", async () => {
  const [{ url: etcd }] = await startEtcd();
  const nodes = {};
  for (const [shard, name] of Object.entries({ a: 'localhost', b: '127.0.0.1' })) {
    const [{ cert, settings }, tlsPort] = [await createCertificate([name]), await freePort()];
    const tls = { 'tls-port': tlsPort, 'tls-replication': 'yes', 'tls-auth-clients': 'no' };
    nodes[shard] = { ...(await startNode(etcd, shard, { ...settings, ...tls })), cert, tlsPort };
  }
  await Promise.all([settled([nodes.a]), settled([nodes.b])]);
  await bloomery(['cluster', 'init', '--etcd', etcd]);
  await expect.poll(() => nodes.b.client.call('BF.ADD users ada')).toBe(1);

  const [url, tls] = [
    `rediss://localhost:${nodes.a.tlsPort}`,
    { ca: [nodes.a.cert, nodes.b.cert] },
  ];
  const guard = await createGuard({ url, tls, key: 'users' });
  onTestFinished(() => guard.close());
  await expect.poll(() => guard.mayExistMany(['ada', 'bob'])).toEqual([true, false]);
});

test('cluster local starts a cluster, stops it, and starts it again with its data', async () => {
  const [dir, port] = [temporaryDirectory(), 21_000 + (process.pid % 80) * 100];
  const args = [
    PROGRAM,
    'cluster',
    'local',
    '--shards',
    2,
    '--replicas',
    1,
    '--dir',
    dir,
    '--port',
    port,
  ];
  for (const command of ['BF.ADD', 'BF.EXISTS']) {
    const local = launch(process.execPath, args, { killSignal: 'SIGTERM' });
    await local.printed(/Ready: /);
    expect(local.stdout.match(/replica, in sync/g)).toHaveLength(2);
    for (const key of ['foo', 'bar'])
      expect((await run('redis-cli', ['-c', '-p', port, command, key, 'x'])).stdout).toBe('1\n');
    expect((await local.kill('SIGINT')).code).toBe(0);
    await expect(connect(port)).rejects.toThrow('ECONNREFUSED');
  }
});
