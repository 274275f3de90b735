import { describe, expect, test } from 'vitest';
import { freePort } from '../support/process.js';
import { numbered } from '../support/random.js';
import { linkIs, startProxy, startReplica } from '../support/replication.js';
import { backgroundSaveEnded, manualClock, startServer } from '../support/server.js';

const MASTERDOWN = expect.stringMatching(/^-MASTERDOWN/);

/** A primary with one filter, and a replica that follows it through a proxy. */
async function startPair(settings, options) {
  const primary = await startServer(settings, options);
  await primary.client.call('BF.ADD k x');
  const proxy = await startProxy(primary.port);
  const replica = await startReplica(proxy.port, {}, options);
  const reconnectTo = ({ port }) => {
    proxy.cut();
    Object.assign(proxy, { targetPort: port, isCut: false });
  };
  return { primary, proxy, replica, reconnectTo };
}

test.each([
  ['loses its primary', ({ proxy }) => proxy.cut()],
  [
    'is given another primary',
    async ({ replica }) => replica.client.call('REPLICAOF 127.0.0.1', await freePort()),
  ],
])(
  'when a replica %s, its own replicas refuse lookups at once, and later resume',
  async (_, sever) => {
    const pair = await startPair();
    const { proxy, replica, primary } = pair;
    const { client } = await startReplica(replica.port, { 'repl-timeout': 1000 });
    await sever(pair);
    await linkIs('down', client);
    expect(await client.call('BF.EXISTS k x')).toEqual(MASTERDOWN);

    await primary.client.call('BF.ADD k y');
    proxy.isCut = false;
    await replica.client.call('REPLICAOF 127.0.0.1', proxy.port);
    await expect.poll(() => client.call('BF.EXISTS k y')).toBe(1);
    expect((await replica.client.info()).sync_full).toBe('1');
  },
);

describe('when a primary comes back empty', () => {
  const refuses = (client) =>
    expect
      .poll(async () => (await client.info()).master_link_error)
      .toMatch(/came back empty.*REPLICAOF NO ONE/);
  const isEmptied = (client) => expect.poll(() => client.call('DBSIZE')).toBe(0);

  test('a replica keeps its filters through writes there and restarts here, and can be promoted', async () => {
    const { replica, proxy, reconnectTo } = await startPair();
    const empty = await startServer();
    reconnectTo(empty);
    await refuses(replica.client);
    expect(await replica.client.call('BF.EXISTS k x')).toEqual(MASTERDOWN);

    await empty.client.call('BF.ADD k first');
    await expect.poll(async () => (await replica.client.info()).rdb_saves).toBe('2');
    await backgroundSaveEnded(replica.client);
    replica.stop();
    const { client } = await startServer({
      dir: replica.dir,
      replicaof: `127.0.0.1 ${proxy.port}`,
    });
    await refuses(client);
    expect((await empty.client.info()).sync_full).toBe('1');
    expect(await client.pipeline(['REPLICAOF NO ONE', 'BF.EXISTS k x'])).toEqual(['OK', 1]);
  });

  test('a replica that starts after it keeps its filters too, until an explicit REPLICAOF', async () => {
    const { replica, proxy, reconnectTo } = await startPair();
    replica.stop();
    reconnectTo(await startServer());
    const { client } = await startServer({
      dir: replica.dir,
      replicaof: `127.0.0.1 ${proxy.port}`,
    });
    await refuses(client);
    expect(await client.call('REPLICAOF 127.0.0.1', proxy.port)).toBe('OK');
    await isEmptied(client);
  });

  test('a replica keeps its filters if writers reach it first', async () => {
    const { replica, reconnectTo } = await startPair();
    const empty = await startServer();
    await empty.client.call('BF.ADD k first');
    reconnectTo(empty);
    await refuses(replica.client);
    expect(await replica.client.pipeline(['REPLICAOF NO ONE', 'BF.EXISTS k x'])).toEqual(['OK', 1]);
  });

  test('a replica does follow a primary that restarts on other files', async () => {
    const { replica, reconnectTo } = await startPair();
    const other = await startServer();
    await other.client.call('BF.ADD other x');
    other.stop();
    reconnectTo(await startServer({ dir: other.dir }));
    await expect.poll(() => replica.client.call('KEYS *')).toEqual(['other']);
  });

  test('an earlier REPLICAOF does not make a replica accept the empty copy', async () => {
    const { replica, proxy, reconnectTo } = await startPair();
    await replica.client.pipeline(['REPLICAOF NO ONE', `REPLICAOF 127.0.0.1 ${proxy.port}`]);
    await linkIs('up', replica.client);
    await replica.client.call('REPLICAOF 127.0.0.1', proxy.port);
    reconnectTo(await startServer());
    await refuses(replica.client);
  });

  test('a replica follows it again by itself once its volume is back', async () => {
    const { primary, replica, reconnectTo } = await startPair();
    reconnectTo(await startServer());
    await refuses(replica.client);
    await primary.client.call('BF.ADD k y');
    primary.stop();
    reconnectTo(await startServer({ dir: primary.dir }));
    await expect.poll(() => replica.client.call('BF.MEXISTS k x y')).toEqual([1, 1]);
  });

  test('from an old, empty snapshot of its own, it has lost data all the same', async () => {
    const primary = await startServer({ appendonly: 'no' });
    const proxy = await startProxy(primary.port);
    const replica = await startReplica(proxy.port);
    await primary.client.pipeline(['BF.ADD k x', 'WAIT 1 0']);
    primary.stop();
    proxy.targetPort = (await startServer({ dir: primary.dir })).port;
    await refuses(replica.client);
  });

  test.each([false, true])(
    'because it was flushed during a break, a replica follows (restarted: %s)',
    async (restarts) => {
      const { primary, proxy, replica, reconnectTo } = await startPair({
        'repl-backlog-size': 100,
      });
      proxy.cut();
      await primary.client.pipeline([['BF.MADD', 'k', ...numbered('item', 100)], 'FLUSHALL']);
      if (restarts) primary.stop();
      reconnectTo(restarts ? await startServer({ dir: primary.dir }) : primary);
      await isEmptied(replica.client);
    },
  );

  test('a replica whose filters have all expired follows', async () => {
    const clock = manualClock();
    const { primary, proxy, replica, reconnectTo } = await startPair({}, { clock });
    await primary.client.pipeline(['EXPIRE k 10', 'WAIT 1 0']);
    proxy.cut();
    clock.nowMs += 20_000;
    reconnectTo(await startServer());
    await isEmptied(replica.client);
  });
});
