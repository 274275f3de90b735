// Needs Debian's redis-server and redis-sentinel.

import fs from 'node:fs';
import path from 'node:path';
import { Redis } from 'ioredis';
import { expect, onTestFinished, test } from 'vitest';
import { createGuard, createMirror } from '../../index.ts';
import { connect } from '../support/client.js';
import { freePort, launch, spawnServer } from '../support/process.js';
import { numbered, range, seeded } from '../support/random.js';
import { spawnRedis } from '../support/redis.js';
import { linkIs, startProxy } from '../support/replication.js';
import { dumpAll, temporaryDirectory } from '../support/server.js';
import { randomUnit, SAMPLE_FILTERS } from '../support/workload.js';

const PATIENT = { timeout: 90_000, interval: 200 };

function configFile(...lines) {
  const file = path.join(temporaryDirectory(), 'node.conf');
  fs.writeFileSync(file, `${lines.join('\n')}\n`);
  return file;
}

async function startSentinel(primaryPort) {
  const port = await freePort();
  const rules = [
    `monitor main 127.0.0.1 ${primaryPort} 2`,
    'down-after-milliseconds main 1500',
    'failover-timeout main 5000',
  ];
  await launch('redis-sentinel', [
    configFile('bind 127.0.0.1', `port ${port}`, ...rules.map((rule) => `sentinel ${rule}`)),
  ]).printed(/\+monitor/);
  return { host: '127.0.0.1', port, client: await connect(port) };
}

test('Sentinel fails over under a writing client, and nothing that WAIT confirmed is missing', {
  timeout: 240_000,
}, async () => {
  const primary = await spawnServer({}, { file: configFile() });
  const replicaFile = configFile(`replicaof 127.0.0.1 ${primary.port}`);
  const replica = await spawnServer({}, { file: replicaFile });
  await linkIs('up', replica.client);
  const sentinels = await Promise.all(range(3, () => startSentinel(primary.port)));
  for (const { client } of sentinels) {
    await expect
      .poll(() => client.map('SENTINEL MASTER main'), PATIENT)
      .toMatchObject({ 'num-slaves': '1', 'num-other-sentinels': '2' });
  }

  const redis = new Redis({
    sentinels: sentinels.map(({ host, port }) => ({ host, port })),
    name: 'main',
    maxRetriesPerRequest: null,
  }).on('error', () => {});
  const [added, confirmed] = [[], []];
  let isWriting = true;
  onTestFinished(() => {
    isWriting = false;
    redis.disconnect();
  });
  const writing = (async () => {
    for (let batch = 0; isWriting; batch++) {
      const items = numbered(`${batch}:`, 20);
      const [[error], [, replicas]] = await redis
        .pipeline()
        .call('BF.MADD', 'k', ...items)
        .wait(1, 100)
        .exec();
      if (!error) added.push(...items);
      if (!error && replicas === 1) confirmed.push(...items);
    }
  })();
  await expect.poll(() => confirmed.length).toBeGreaterThan(2000);
  const options = {
    key: 'guarded',
    name: 'main',
    sentinels: sentinels.map(({ host, port }) => ({ host, port })),
  };
  const [guard, mirror] = [await createGuard(options), await createMirror(options)];
  onTestFinished(() => Promise.all([guard.close(), mirror.close()]));
  await primary.client.pipeline(['BF.ADD guarded before', 'WAIT 1 0']);
  await expect.poll(() => guard.mayExistMany(['before', 'z'])).toEqual([true, false]);
  await expect.poll(() => mirror.has('z')).toBe(false);
  await primary.kill();
  await expect.poll(() => guard.add('after'), PATIENT).toBe(undefined);
  expect(mirror.has('after')).toBe(true);
  await expect.poll(() => mirror.hasMany(['after', 'z']), PATIENT).toEqual([true, false]);
  await expect
    .poll(() => guard.mayExistMany(['before', 'after', 'z']))
    .toEqual([true, true, false]);
  // Sentinel closes every client of a server whose role it changes.
  await replica.client.closed;
  const addedAtFailover = added.length;
  await expect.poll(() => added.length, PATIENT).toBeGreaterThan(addedAtFailover + 100);

  const rejoined = await spawnServer(
    { dir: primary.dir, port: primary.port },
    { file: configFile() },
  );
  await rejoined.client.closed;
  const [oldPrimary, newPrimary] = [await connect(primary.port), await connect(replica.port)];
  await linkIs('up', oldPrimary);
  isWriting = false;
  await writing;
  expect(await newPrimary.call('BF.MEXISTS k', confirmed)).not.toContain(0);
  expect(await newPrimary.call('WAIT 1 0')).toBe(1);
  expect(await dumpAll(oldPrimary)).toEqual(await dumpAll(newPrimary));
  expect(fs.readFileSync(replicaFile, 'utf8')).not.toContain(`${primary.port}`);
});

test('between processes, a mix of every write survives a cut link without a full copy', async () => {
  const random = seeded(9);
  const primary = await spawnServer();
  const proxy = await startProxy(primary.port);
  const replica = await spawnServer({
    replicaof: `127.0.0.1 ${proxy.port}`,
    'bf-error-rate': 0.2,
    'cf-bucket-size': 4,
  });
  await linkIs('up', replica.client);
  for (let round = 0; round < 3; round++) {
    const writing = primary.client.pipeline([
      ...range(400, () => randomUnit(random)).flat(),
      ...SAMPLE_FILTERS,
    ]);
    proxy.cut();
    await writing;
    proxy.isCut = false;
    expect(await primary.client.call('WAIT 1 0')).toBe(1);
    expect(await dumpAll(replica.client)).toEqual(await dumpAll(primary.client));
  }
  expect(await primary.client.info()).toMatchObject({ sync_full: '1', sync_partial_ok: '3' });
});

test.each(['yes', 'no'])(
  "we follow Debian's redis-server while it takes writes of other types (diskless: %s)",
  async (isDiskless) => {
    const redis = await spawnRedis({
      'repl-diskless-sync': isDiskless,
      'repl-diskless-sync-delay': 0,
    });
    const write = (round) =>
      redis.client.pipeline([
        `SET s${round} x EX 1000`,
        `HSET h ${round} x`,
        'MULTI',
        'INCR n',
        `RPUSH l ${round}`,
        'EXEC',
        `RENAME s${round} t`,
      ]);
    await write(0);
    const { client } = await spawnServer({ replicaof: `127.0.0.1 ${redis.port}` });
    for (let round = 1; round < 50 || (await client.info()).master_link_status !== 'up'; round++)
      await write(round);
    await redis.client.call('CLIENT KILL TYPE replica');
    await write(0);
    expect(await redis.client.call('WAIT 1 20000')).toBe(1);
    expect(await redis.client.info()).toMatchObject({ sync_full: '1', sync_partial_ok: '1' });
    const info = await client.info();
    expect(info.replica_skipped_keys).toBe('4');
    expect(info.replica_skipped_commands > 4).toBe(true);
    expect(await client.call('DBSIZE')).toBe(0);
  },
);
