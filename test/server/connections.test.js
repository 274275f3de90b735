import path from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { connect, encode } from '../support/client.js';
import { numbered } from '../support/random.js';
import { startServer, stopTime, temporaryDirectory } from '../support/server.js';

describe.each([
  ["Node's internals", true],
  ['the public API', false],
])('through %s', (_, mayUseInternals) => {
  const start = (settings) => startServer(settings, { mayUseInternals });

  test('the expected socket API is in use', async () => {
    const { client } = await start();
    expect(/ fd=\d/.test(await client.call('CLIENT INFO'))).toBe(
      mayUseInternals && process.platform !== 'win32',
    );
  });

  test('requests may be split at any byte, between those of other clients', async () => {
    const { client, port } = await start();
    const other = await connect(port);
    for (const char of `${encode(['BF.ADD', '\0\r\n', '\xff'])}BF.EXISTS "\\x00\\r\\n" "\\xff"\r\n`) {
      client.write(char);
      await other.call('ECHO overwriting-the-shared-buffer');
    }
    expect(await client.read()).toBe(1);
    expect(await client.read()).toBe(1);
  });

  test('a protocol error comes after the replies before it, and closes only that connection', async () => {
    const { client, port } = await start();
    const other = await connect(port);
    client.write(`BF.ADD k x\r\n*1\r\n$x\r\nBF.ADD k y\r\n${'z'.repeat(500_000)}`);
    expect(await client.read()).toBe(1);
    expect(await client.read()).toBe('-ERR Protocol error: invalid bulk length');
    await client.closed;
    expect(await other.call('BF.MEXISTS k x y')).toEqual([1, 0]);
  });

  test('nothing runs after QUIT', async () => {
    const { client, server } = await start();
    client.write('QUIT\r\nBF.ADD k x\r\n');
    expect(await client.read()).toBe('OK');
    await client.closed;
    expect(server.store.size).toBe(0);
  });

  test('a client that has stopped sending still gets every reply', async () => {
    const { client } = await start();
    const replies = client.pipeline(numbered('BF.ADD k ', 50_000));
    client.socket.end();
    expect(await replies).toHaveLength(50_000);
  });

  test('a client that stops reading is paused, and resumes where it was', async () => {
    const { client, port, server } = await start();
    await client.call('BF.RESERVE k 0.01 750000');
    const slow = await connect(port);
    slow.socket.removeAllListeners('data').pause();
    slow.write('BF.SCANDUMP k 1\r\n'.repeat(200));
    const { link } = await expect
      .poll(() => server.sessions.size)
      .toBe(2)
      .then(() => [...server.sessions][1]);
    await expect.poll(() => link.pendingOutputBytes).toBeGreaterThan(2 ** 25);
    for (let turn = 0; turn < 100; turn++) await client.call('PING');
    expect(link.pendingOutputBytes).toBeLessThan(2 ** 25 + 2 ** 21);

    slow.socket.resume();
    await expect
      .poll(async () => (await client.info())['cmdstat_bf.scandump'])
      .toMatch(/^calls=200,/);
  });

  test("one client's long pipeline lets another's commands in between", async () => {
    const { client, port } = await start();
    const other = await connect(port);
    const total = 200_000;
    await client.call('BF.RESERVE k 0.000001', total);
    const flood = client.pipeline(numbered('BF.ADD k ', total));
    const seen = new Set();
    while (!seen.has(total)) seen.add(await other.call('BF.CARD k'));
    await flood;
    expect(seen.size).toBeGreaterThan(20);
  });

  test('a Unix socket serves too', async () => {
    const unixsocket = path.join(temporaryDirectory(), 's');
    await start({ unixsocket, unixsocketperm: 700 });
    expect(await (await connect({ path: unixsocket })).call('CLIENT INFO')).toContain(
      `addr=${unixsocket}:0 `,
    );
  });
});

test('maxclients turns a client away until another leaves', async () => {
  const { client, port, server } = await startServer({ maxclients: 1 });
  await client.call('PING');
  expect(await (await connect(port)).read()).toBe('-ERR max number of clients reached');
  client.socket.destroy();
  while (server.sessions.size > 0) await nextTurn();
  expect((await (await connect(port)).info()).rejected_connections).toBe('1');
});

test('timeout closes an idle client, but not a monitor', async () => {
  const clock = stopTime();
  const { client, port } = await startServer({ timeout: 1 });
  const idle = await connect(port);
  await idle.call('PING');
  await client.call('MONITOR');
  clock.nowMs += 1001;
  await idle.closed;
  expect(await client.call('PING')).toBe('PONG');
});

test('a monitor that never reads is dropped', async () => {
  const { client, port, server } = await startServer();
  const monitor = await connect(port);
  await monitor.call('MONITOR');
  monitor.socket.pause();
  for (let sent = 0; sent < 1000 && server.monitors.size > 0; sent++)
    await client.call('BF.EXISTS k', 'x'.repeat(60_000));
  expect(server.monitors.size).toBe(0);
});
