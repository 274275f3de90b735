import fs from 'node:fs';
import path from 'node:path';
import tls from 'node:tls';
import { expect, onTestFinished, test, vi } from 'vitest';
import { isLocal } from '../../server/net/endpoints.ts';
import { createCertificate } from '../support/certificates.js';
import { Client, connect } from '../support/client.js';
import { freePort } from '../support/process.js';
import { expectTranscript, startServer, temporaryDirectory } from '../support/server.js';

test('requirepass guards everything but the handshake', async () => {
  const { client } = await startServer({ requirepass: 'sesame' });
  await expectTranscript(
    client,
    `
    BF.EXISTS k x                => -NOAUTH Authentication required.
    HELLO 3                      => -NOAUTH HELLO must be called...
    AUTH sesam                   => -WRONGPASS...
    AUTH root sesame             => -WRONGPASS...
    AUTH sesame                  => OK
    BF.ADD k x                   => 1
    RESET                        => RESET
    PING                         => -NOAUTH Authentication required.
    HELLO 3 AUTH default sesame SETNAME me => server,redis,version,7.4.0,proto,3...
    CLIENT GETNAME               => me
  `,
  );
});

test('before AUTH requests must be small, and right after it they need not be', async () => {
  const { client, port } = await startServer({ requirepass: 'sesame' });
  const long = ['BF.MEXISTS', 'k', ...'abcdefghijk'];
  expect((await client.pipeline(['AUTH sesame', long]))[1]).toHaveLength(11);
  expect(await (await connect(port)).pipeline([long])).toEqual([
    '-ERR Protocol error: unauthenticated multibulk length',
  ]);
});

test('a password reaches neither the log, MONITOR nor SLOWLOG', async () => {
  const logfile = path.join(temporaryDirectory(), 'log');
  const { client, port } = await startServer({
    requirepass: 'sesame',
    logfile,
    loglevel: 'debug',
    'slowlog-log-slower-than': 0,
  });
  const monitor = await connect(port);
  await monitor.pipeline(['AUTH sesame', 'MONITOR']);
  await client.pipeline([
    'AUTH sesame',
    'HELLO 2 AUTH default sesame',
    'CONFIG SET requirepass sesame2',
  ]);
  const shown = JSON.stringify([
    await monitor.read(),
    await monitor.read(),
    await client.call('SLOWLOG GET -1'),
  ]);
  expect(shown).toContain('(redacted)');
  expect(shown + fs.readFileSync(logfile)).not.toContain('sesame');
});

test.each(['POST / HTTP/1.1\r\nHost: x', 'GET / HTTP/1.1', 'Host: x'])(
  '%j closes the connection before the body runs',
  async (head) => {
    const { client, server } = await startServer();
    client.write(`${head}\r\n\r\nBF.ADD k x\r\n`);
    await client.closed;
    expect(server.store.size).toBe(0);
  },
);

test("a client's bytes in an error cannot forge a reply", async () => {
  const { client } = await startServer();
  const replies = await client.pipeline([
    ['x\r\n+OK', '\r\n:1'],
    ['CONFIG', 'SET', 'a\r\n+OK', '1'],
    'PING',
  ]);
  expect(replies).toEqual([
    expect.stringMatching(/^-ERR unknown command/),
    expect.stringMatching(/^-ERR Unknown option/),
    'PONG',
  ]);
});

test('protected mode turns away a remote client, unless there is a password', async () => {
  const from = (remoteAddress) => isLocal({ remoteAddress, localAddress: '127.0.0.1' });
  const addresses = ['127.0.0.9', '::1', '::ffff:127.0.0.1', '192.0.2.1', '::12', undefined];
  expect(addresses.filter(from)).toEqual(['127.0.0.9', '::1', '::ffff:127.0.0.1']);

  const { client, port } = await startServer();
  await client.call('PING');
  // The connections stay on loopback; only the address that the server sees is changed.
  const remote = vi
    .spyOn(Object.getPrototypeOf(client.socket), '_getpeername')
    .mockReturnValue({ address: '192.0.2.1', port: 1 });
  onTestFinished(() => remote.mockRestore());
  expect(await (await connect(port)).read()).toMatch(/^-DENIED .* protected mode/);
  await client.call('CONFIG SET requirepass sesame');
  expect(await (await connect(port)).call('AUTH sesame')).toBe('OK');
});

test.each([
  ['yes', [true, false, false]],
  ['optional', [true, true, false]],
  ['no', [true, true, true]],
])(
  'tls-auth-clients %s: a trusted, a missing and a foreign certificate get in: %j',
  async (mode, expected) => {
    const [own, foreign, port] = [
      await createCertificate(),
      await createCertificate(),
      await freePort(),
    ];
    await startServer({ ...own.settings, 'tls-port': port, 'tls-auth-clients': mode });
    const getsIn = async ({ cert, key }) => {
      const client = new Client(tls.connect({ host: '127.0.0.1', port, ca: own.cert, cert, key }));
      const reply = await client.call('BF.MEXISTS k a b').catch(() => undefined);
      client.socket.destroy();
      return reply?.length === 2;
    };
    expect(await getsIn(own), 'with its own certificate').toBe(expected[0]);
    expect(await getsIn({}), 'with no certificate').toBe(expected[1]);
    expect(await getsIn(foreign), 'with a foreign certificate').toBe(expected[2]);
  },
);
