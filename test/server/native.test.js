// What the optional package koffi changes, and what it must not.

import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { loadLinux } from '../../server/native/linux.ts';
import { connect } from '../support/client.js';
import { launch, ROOT, spawnServer } from '../support/process.js';
import { startServer, temporaryDirectory } from '../support/server.js';

const NATIVE = { 'native-calls': 'yes' };

/** Keeps one request in flight until the server closes the connection. */
async function keepBusy(client) {
  try {
    for (;;) await client.call('BF.EXISTS k x');
  } catch {}
}

test('with the setting off, no native calls are made', async () => {
  const { client } = await startServer({ 'native-calls': 'no' });
  expect(await client.info()).toMatchObject({
    bloomery_native_calls: '0',
    multiplexing_api: 'libuv',
  });
});

test('without koffi, the server works and says why', async () => {
  const copy = temporaryDirectory();
  for (const name of ['dist', 'package.json'])
    fs.cpSync(path.join(ROOT, name), path.join(copy, name), { recursive: true });
  const { client, stdout } = await spawnServer(
    { ...NATIVE, loglevel: 'verbose' },
    { program: path.join(copy, 'dist/bloomery.js') },
  );
  expect(stdout).toMatch(/using no native calls: (koffi cannot be loaded|this is not)/);
  expect((await client.info()).bloomery_native_calls).toBe('0');
  expect(await client.call('BF.ADD k x')).toBe(1);
});

describe.runIf(typeof loadLinux() !== 'string')('with native calls', () => {
  test('INFO says so', async () => {
    const { client } = await startServer(NATIVE);
    expect(await client.info()).toMatchObject({
      bloomery_native_calls: '1',
      multiplexing_api: 'epoll',
    });
  });

  test('an exception while it serves clients ends the process', async () => {
    // The clock is read at each turn of the native loop, outside any one client's call.
    const program = `
      import { createServer } from './dist/index.js';
      const server = await createServer({ port: 0, dir: process.argv[1], loglevel: 'nothing' });
      const now = performance.now.bind(performance);
      performance.now = () => {
        const caller = new Error().stack.split('\\n')[2];
        if (caller.includes('spareMs')) throw new Error('a bug');
        return now();
      };
      console.log(server.port);`;
    const args = ['--input-type=module', '-e', program, temporaryDirectory()];
    const application = launch(process.execPath, args, { cwd: ROOT });
    await application.printed(/^\d+\n/);
    await keepBusy(await connect(Number.parseInt(application.stdout, 10)));
    expect(await application.exited).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('a bug'),
    });
  });

  test('an application that forbids deprecated calls can embed it, a guard and a mirror', async () => {
    const program = `
      import { text } from 'node:stream/consumers';
      import { createGuard, createMirror, createServer } from './dist/index.js';
      const server = await createServer({ loglevel: 'nothing' });
      console.log(server.port);
      await text(process.stdin);
      const guard = await createGuard({ url: server.url, key: 'parted', timeoutMs: 60_000 });
      const mirror = await createMirror({ url: server.url, key: 'k' });
      await guard.add('x');
      console.log(await guard.mayExist('x'), await guard.mayExist('y'));
      await Promise.all([guard.close(), mirror.close(), server.close()]);`;
    const flags = ['--throw-deprecation', '--pending-deprecation', '--input-type=module'];
    const application = launch(process.execPath, [...flags, '-e', program], { cwd: ROOT });
    await application.printed(/^\d+\n/);
    const client = await connect(Number.parseInt(application.stdout, 10));
    await client.pipeline(['BF.CREATE parted PARTS 2', 'BF.ADD k x']);
    for (let call = 0; call < 200; call++) await client.call('PING');
    application.child.stdin.end();
    expect(await application.exited).toMatchObject({
      code: 0,
      stderr: '',
      stdout: expect.stringContaining('true false'),
    });
  });

  test('an idle server sleeps, though clients have come and gone', async () => {
    const { child, client, port } = await spawnServer(NATIVE);
    const gone = await connect(port);
    await gone.call('PING');
    gone.socket.resetAndDestroy();
    for (let call = 0; call < 100; call++) await client.call('PING');
    // A server that spins is runnable at nearly every look, however busy the machine is.
    let asleepInARow = 0;
    const look = () => {
      const isAsleep = /\) S/.test(fs.readFileSync(`/proc/${child.pid}/stat`, 'latin1'));
      asleepInARow = isAsleep ? asleepInARow + 1 : 0;
      return asleepInARow;
    };
    await expect.poll(look, { interval: 7 }).toBeGreaterThan(10);
  });

  test('it gives way as soon as Node has input of its own', async () => {
    const { client } = await startServer(NATIVE);
    const waits = vi.spyOn(loadLinux(), 'epoll_wait');
    onTestFinished(() => waits.mockRestore());
    // The client is in this process, so each reply is such input.
    for (let call = 0; call < 200; call++) await client.call('PING');
    expect(waits.mock.calls.length).toSatisfy((count) => count >= 200 && count < 600);
  });

  test('under load it accepts clients, expires keys, saves, and stops at a signal', async () => {
    const { client, port, kill } = await spawnServer(NATIVE);
    const load = [await connect(port), await connect(port)].map(keepBusy);
    await client.pipeline(['BF.ADD brief x', 'PEXPIRE brief 50', 'BGSAVE']);
    await expect
      .poll(async () => (await connect(port)).info())
      .toMatchObject({ expired_keys: '1', rdb_saves: '1' });
    expect((await kill('SIGTERM')).code).toBe(0);
    await Promise.all(load);
  });

  test('an application that embeds it keeps its timers, files and threads under load', async () => {
    const program = `
      import { pbkdf2 } from 'node:crypto';
      import { readFile } from 'node:fs/promises';
      import { text } from 'node:stream/consumers';
      import { setImmediate, setTimeout } from 'node:timers/promises';
      import { promisify } from 'node:util';
      import { createServer } from './dist/index.js';
      const server = await createServer({ port: 0, dir: process.argv[1], loglevel: 'nothing' });
      console.log(server.port);
      await text(process.stdin);
      for (let turn = 0; turn < 100; turn++) {
        await setTimeout(3);
        await readFile('package.json');
        await promisify(pbkdf2)('a', 'b', 1, 1, 'sha1');
        await setImmediate();
      }
      await server.close();
      console.log('ended');`;
    const args = ['--input-type=module', '-e', program, temporaryDirectory()];
    const application = launch(process.execPath, args, { cwd: ROOT });
    await application.printed(/^\d+\n/);
    const client = await connect(Number.parseInt(application.stdout, 10));
    application.child.stdin.end();
    await keepBusy(client);
    expect(await application.exited).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('ended'),
    });
  });
});
