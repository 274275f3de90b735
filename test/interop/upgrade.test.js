// The latest release beside this one.

import { expect, onTestFinished, test } from 'vitest';
import { sweep } from '../simulation/sweep.js';
import { lines } from '../support/cli.js';
import { clusterClient, settled, startCluster } from '../support/cluster.js';
import { PROGRAM, run, spawnServer } from '../support/process.js';
import { numbered } from '../support/random.js';
import { hasRelease, loadRelease } from '../support/release.js';
import { linkIs } from '../support/replication.js';
import { startServer } from '../support/server.js';

test.runIf(hasRelease)(
  'a released cluster is upgraded node by node, under released guards',
  async () => {
    const { program, createGuard } = await loadRelease();
    const cluster = await startCluster({ a: 2, b: 2 }, { program });
    const { port } = cluster.a[0];
    const loads = [];
    for (const [key, parts] of Object.entries({ plain: '', parted: ' PARTS 4' })) {
      expect(
        await clusterClient(port)(`BF.CREATE ${key} CAPACITY 1000000 ERROR 1e-9${parts}`),
      ).toBe('OK');
      loads.push(startLoad(key, await createGuard({ url: `redis://127.0.0.1:${port}`, key })));
    }

    for (const node of [cluster.a[0], cluster.b[1], cluster.a[1], cluster.b[0]]) {
      await node.kill('SIGTERM');
      await node.restart({ program: PROGRAM });
      await settled(cluster[node.shard]);
      for (const { added, guard } of loads) {
        const before = added.length;
        await expect.poll(() => added.length).toBeGreaterThan(before + 20);
        await expect.poll(() => guard.mayExist('never added')).toBe(false);
      }
    }
    for (const { key, added, hidden } of loads) {
      expect(await clusterClient(port)(`BF.MEXISTS ${key}`, [...added])).toSatisfy((found) =>
        found.every((reply) => reply === 1),
      );
      expect(hidden).toEqual([]);
    }
  },
);

test.runIf(hasRelease)('and in the simulation', async () => {
  const { root } = await loadRelease();
  expect(await sweep({ count: 10, released: root })).toMatchObject({ seeds: 10, failures: [] });
});

test.runIf(hasRelease).each(['', ' PARTS 4'])(
  'no part of the release misreads a filter with AS%s',
  async (parts) => {
    const release = await loadRelease();
    const { client, port } = await startServer();
    const replica = await spawnServer({ replicaof: `127.0.0.1 ${port}` }, release);
    await linkIs('up', replica.client);
    await client.call(`BF.CREATE k AS integer${parts}`);
    await client.call('BF.MADD k', numbered('', 50));
    const [asked, url] = [numbered('0', 50), `redis://127.0.0.1:${port}`];

    const [guard, mirror] = await Promise.all([
      release.createGuard({ url, key: 'k' }),
      release.createMirror({ url, key: 'k' }),
    ]);
    onTestFinished(() => Promise.all([guard.close(), mirror.close()]));
    expect([...(await guard.mayExistMany(asked)), ...mirror.hasMany(asked)]).not.toContain(false);
    const check = [release.program, 'check', 'k', '-', '--absent', '--url', url];
    expect((await run(process.execPath, check, { input: lines(asked) })).stdout).toBe('');
    await linkIs('down', replica.client);
    expect(await replica.client.call('BF.MEXISTS k', asked)).toMatch(/^-(MASTERDOWN|LOADING)/);
  },
);

function startLoad(key, guard) {
  const load = { key, guard, added: [], hidden: [] };
  let next = 0;
  const timer = setInterval(async () => {
    const item = `item${next++}`;
    await guard.add(item).then(
      () => load.added.push(item),
      () => {},
    );
    const items = load.added.slice(-50);
    const found = await guard.mayExistMany(items);
    load.hidden.push(...items.filter((_, at) => !found[at]));
  }, 10);
  onTestFinished(() => clearInterval(timer) ?? guard.close());
  return load;
}
