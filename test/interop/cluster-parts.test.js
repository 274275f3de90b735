// One filter over several shards. Needs Debian's etcd-server and redis-tools.

import fs from 'node:fs';
import path from 'node:path';
import { Cluster } from 'ioredis';
import { expect, onTestFinished, test } from 'vitest';
import { createGuard } from '../../index.ts';
import { lines } from '../support/cli.js';
import { clusterClient, infoOf, settled, startCluster } from '../support/cluster.js';
import { bloomery, run, spawnServer } from '../support/process.js';
import { numbered } from '../support/random.js';
import { temporaryDirectory } from '../support/server.js';

const items = numbered('item', 2000);
const ones = items.map(() => 1);
const partsOn = (nodes) =>
  Promise.all(nodes.map(async (node) => Number((await infoOf(node)).parts)));
const urlOf = ({ port }) => `redis://127.0.0.1:${port}`;

// "bar" is in the first of two or three shards.
const CREATE = 'BF.CREATE bar CAPACITY 100000 ERROR 1e-9 PARTS';

test('parts are spread evenly, also after a rebalance, and any client reaches them', async () => {
  const { a, b, addShard, admin } = await startCluster({ a: 2, b: 1 });
  const ioredis = new Cluster([{ host: '127.0.0.1', port: b[0].port }], { scaleReads: 'all' });
  onTestFinished(() => ioredis.disconnect());
  expect(await ioredis.call('BF.CREATE', `${CREATE} 12`.split(' ').slice(1))).toBe('OK');
  expect(await partsOn([a[0], b[0]])).toEqual([6, 6]);
  expect(await ioredis.call('BF.MADD', 'bar', items)).toEqual(ones);
  expect(await a[1].client.pipeline(['READONLY', 'BF.MEXISTS bar item7 no'])).toEqual([
    'OK',
    [1, 0],
  ]);
  expect(await b[0].client.pipeline(['KEYS *', 'DBSIZE'])).toEqual([[], 0]);

  const [c] = await addShard('c', 1);
  expect(await admin('rebalance')).toMatchObject({ code: 0, stderr: '' });
  await expect.poll(() => partsOn([a[0], b[0], c])).toEqual([4, 4, 4]);
  expect(await ioredis.call('BF.MEXISTS', 'bar', items)).toEqual(ones);
  expect((await run('redis-cli', ['-c', '-p', c.port, 'BF.CARD', 'bar'])).stdout).toBe('2000\n');
  expect(await ioredis.call('DEL', 'bar')).toBe(1);
  expect(await partsOn([...a, b[0], c])).toEqual([0, 0, 0, 0]);
});

test('the CLI and a guard go straight to each part, and a filter moves in from a single server', async () => {
  const { a, b } = await startCluster({ a: 1, b: 1 }, { 'slowlog-log-slower-than': 0 });
  const [single, cwd] = [await spawnServer(), temporaryDirectory()];
  await single.client.pipeline([`${CREATE} 4`, 'BF.ADD bar first', 'BF.ADD foo plain']);
  expect(await bloomery(['copy', '--from', urlOf(single), '--to', urlOf(b[0])])).toMatchObject({
    code: 0,
  });
  expect(await partsOn([a[0], b[0]])).toEqual([2, 2]);
  expect(await b[0].client.call('BF.EXISTS foo plain')).toBe(1);

  await a[0].client.call('SLOWLOG RESET');
  fs.writeFileSync(path.join(cwd, 'items.txt'), lines(items));
  for (const line of [
    'load bar items.txt',
    'check bar items.txt --absent --fail',
    'export bar bar.filter',
    'rebuild bar items.txt --settle 0',
    'import bar bar.filter --replace',
  ])
    expect((await bloomery([...line.split(' '), '--url', urlOf(b[0])], { cwd })).code, line).toBe(
      0,
    );
  const guard = await createGuard({ url: urlOf(b[0]), key: 'bar', timeoutMs: 5000 });
  onTestFinished(() => guard.close());
  expect(await guard.mayExistMany(['first', 'absent'])).toEqual([true, false]);
  await guard.addMany(numbered('more', 50));
  expect(await guard.mayExistMany(items)).not.toContain(false);
  const onWhole = (await a[0].client.call('SLOWLOG GET 1000')).filter(
    ([, , , [, key, ...rest]]) => key === 'bar' && rest.some((each) => /^(item|more)\d/.test(each)),
  );
  expect(onWhole).toEqual([]);
  expect(await a[0].client.call('BF.MEXISTS bar', numbered('more', 50))).not.toContain(0);
});

test.each(['SIGKILL', 'SIGSTOP'])(
  'a part behind %s is an error, and no change is begun',
  async (signal) => {
    const { a, b } = await startCluster({ a: 1, b: 1 });
    const { client } = a[0];
    await client.pipeline([`${CREATE} 4`, 'BF.ADD {bar}plain x']);
    await client.call('BF.MADD bar', items);
    const guard = await createGuard({ url: urlOf(a[0]), key: 'bar', timeoutMs: 1000 });
    onTestFinished(() => guard.close());
    b[0].child.kill(signal);
    for (const command of [
      `BF.MEXISTS bar ${items.join(' ')}`,
      'BF.CLEAR bar',
      'DEL bar',
      'FLUSHALL',
      'BF.CREATE {bar}2 PARTS 2',
    ])
      expect(await client.call(command), command).toMatch(
        /^-PARTDOWN part \d of the filter is unavailable/,
      );
    expect(await guard.mayExistMany(items)).not.toContain(false);
    await expect(guard.addMany(items)).rejects.toThrow();
    expect(await client.call('BF.EXISTS {bar}plain x')).toBe(1);
    await (signal === 'SIGSTOP' ? b[0].child.kill('SIGCONT') : b[0].restart());
    await expect.poll(() => client.call('BF.MEXISTS bar', items)).toEqual(ones);
    await expect.poll(() => guard.mayExistMany(numbered('absent', 20))).not.toContain(true);
    expect(await client.call('FLUSHALL')).toBe('OK');
    expect(await partsOn([a[0], b[0]])).toEqual([0, 0]);
  },
);

test('a change that one shard refuses has no effect, then or later', async () => {
  const { a, b } = await startCluster({ a: 1, b: 1 });
  const { client } = a[0];
  await client.pipeline([`${CREATE} 4`, ['BF.MADD', 'bar', ...items]]);
  const id = await client.call('BF.REBUILD bar BEGIN');
  await b[0].client.call('CONFIG SET min-replicas-to-write 1');
  for (const command of [
    'BF.CLEAR bar',
    'DEL bar',
    'RENAME bar {bar}2',
    `BF.REBUILD bar COMMIT ${id} FORCE`,
  ])
    expect(await client.call(command), command).toMatch(/^-NOREPLICAS/);
  expect(await client.call('BF.MEXISTS bar', items)).toEqual(ones);
  await b[0].client.call('CONFIG SET min-replicas-to-write 0');
  expect(await client.call('BF.MEXISTS bar', items)).toEqual(ones);
});

test('a fuse is loaded into parts, whatever braces its key has', async () => {
  const { a, b } = await startCluster({ a: 2, b: 1 });
  const call = clusterClient(a[0].port);
  for (const key of ['a}b', 'a{}b']) {
    const args = ['load', key, '-', '--layout', 'fuse', '--parts', 4, '--url', urlOf(b[0])];
    expect(await bloomery(args, { input: lines(items) })).toMatchObject({ code: 0, stderr: '' });
    expect(await call('BF.MEXISTS', key, items)).toEqual(ones);
  }
  expect(await partsOn([...a, b[0]])).toEqual([4, 4, 4]);
});

test("a guard's first call finds the key's node, even if its user may not ask for the slots", async () => {
  const { a, b, nodes } = await startCluster({ a: 1, b: 1 });
  await a[0].client.call(`${CREATE} 4`);
  for (const { client } of nodes)
    await client.call('ACL SETUSER web on >x ~bar +@read +bf.insert +@transaction +@connection');
  const url = `redis://web:x@127.0.0.1:${b[0].port}`;
  const guard = await createGuard({ url, key: 'bar', timeoutMs: 5000 });
  onTestFinished(() => guard.close());
  await guard.addMany(items);
  expect(await guard.mayExistMany(['item1', 'absent'])).toEqual([true, false]);
});

test('a key cannot be used again while a part of its last filter is left', async () => {
  const { a, b } = await startCluster({ a: 2, b: 1 });
  await a[0].client.call(`${CREATE} 4`);
  await b[0].kill();
  await a[0].client.call('PEXPIRE bar 1');
  await expect.poll(() => a[0].client.call('BF.ADD bar x')).toMatch(/^-PARTDOWN/);
  await a[0].kill();
  await b[0].restart();
  await settled([a[1]]);
  await expect.poll(() => partsOn([a[1], b[0]])).toEqual([0, 0]);
  expect(await a[1].client.pipeline(['BF.ADD bar x', 'TYPE bar'])).toEqual([1, 'MBbloom--']);
});

test('parts whose head was lost in a forced failover are deleted, and others stay', async () => {
  const { a, b, admin } = await startCluster({ a: 1, b: 1 });
  const call = clusterClient(a[0].port);
  await call(`${CREATE} 4`);
  await call('BF.CREATE foo PARTS 2');
  await a[0].kill('SIGTERM');
  await a[0].restart({ dir: temporaryDirectory() });
  await expect.poll(async () => (await admin('failover', 'a', '--force')).code).toBe(0);
  await expect.poll(() => partsOn(b)).toEqual([1]);
  expect(await b[0].client.call('BF.MEXISTS foo', items)).toMatch(
    /^-PARTDOWN part \d of the filter is missing/,
  );
});
