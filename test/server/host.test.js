// The server on hosts with limits: descriptors, addresses and signals.

import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createCertificate } from '../support/certificates.js';
import { connect } from '../support/client.js';
import { freePort, launch, PROGRAM, run, spawnServer } from '../support/process.js';
import { range } from '../support/random.js';
import { temporaryDirectory } from '../support/server.js';

const limited = (limit) => ['sh', '-c', `ulimit ${limit} && exec "$@"`, 'sh'];

async function startToFail(limit, ...args) {
  const [shell, ...wrapper] = limited(limit);
  const flags = ['--port', await freePort(), '--dir', temporaryDirectory()];
  return run(shell, [...wrapper, process.execPath, PROGRAM, ...(args.length > 0 ? args : flags)]);
}

function idleSockets(port, count) {
  const sockets = range(count, () => net.connect(port, '127.0.0.1').on('error', () => {}));
  onTestFinished(() => Promise.all(sockets.map((socket) => socket.destroy())));
  return Promise.all(sockets.map((socket) => once(socket, 'connect').catch(() => {})));
}

describe.skipIf(process.platform !== 'linux')('on Linux', () => {
  test('SIGHUP sends the log to a new file, and the server goes on', async () => {
    const logfile = path.join(temporaryDirectory(), 'log');
    const [port, dir] = [await freePort(), temporaryDirectory()];
    const { child } = launch(process.execPath, [
      PROGRAM,
      '--port',
      port,
      '--dir',
      dir,
      '--logfile',
      logfile,
    ]);
    const logged = () =>
      expect.poll(() => fs.existsSync(logfile) && fs.readFileSync(logfile, 'utf8'));
    await logged().toMatch('Ready to accept');
    fs.renameSync(logfile, `${logfile}.1`);
    child.kill('SIGHUP');
    await logged().toMatch('received SIGHUP');
    expect(await (await connect(port)).call('BF.ADD k x')).toBe(1);
  });

  test.each(['port', 'tls-port'])(
    'idle clients on the %s cannot take the descriptors of our files',
    async (name) => {
      const tls = { ...(await createCertificate()).settings, 'tls-port': await freePort() };
      const server = await spawnServer(tls, { wrapper: limited('-n 256') });
      const { client } = server;
      await client.call('PING');
      await idleSockets(tls[name] ?? server.port, 400);
      // The server has accepted them all by the time that it deals with a later one.
      const last = await connect(tls[name] ?? server.port);
      await last.closed;
      expect(await client.pipeline(['BF.ADD k x', 'SAVE', 'BF.ADD k y'])).toEqual([1, 'OK', 1]);

      const { maxclients } = await client.info();
      expect(Number(maxclients)).toBeGreaterThan(180);
      expect(server.stdout).toContain(`maxclients is lowered to ${maxclients}`);
      expect(await client.call('CONFIG SET maxclients 256')).toContain(`try with ${maxclients}`);
    },
  );

  test('too few descriptors for any client stop the start with one line', async () => {
    expect(await startToFail('-n 40')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^bloomery: "ulimit -n" is 40.*raise it to \d+ or more\n$/),
    });
  });

  test('a limit on addresses gets one line, whose advice works', async () => {
    const advised = {
      code: 1,
      stderr: expect.stringMatching(
        /^bloomery: .*ulimit -v.*NODE_OPTIONS=--disable-wasm-trap-handler\n$/,
      ),
    };
    expect(await startToFail('-v 4000000')).toMatchObject(advised);
    expect(await startToFail('-v 4000000', 'plan', '--capacity', 5)).toMatchObject(advised);
    const env = { ...process.env, NODE_OPTIONS: '--disable-wasm-trap-handler' };
    const { client } = await spawnServer({}, { wrapper: limited('-v 4000000'), env });
    expect(await client.pipeline(['BF.ADD k x', 'BF.EXISTS k x', 'SAVE'])).toEqual([1, 1, 'OK']);
  });
});
