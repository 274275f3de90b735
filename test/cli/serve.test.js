import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { SETTING_NAMES } from '../../server/config/settings.ts';
import { createCertificate } from '../support/certificates.js';
import { bloomery, freePort, launch, PROGRAM, ROOT, run, spawnServer } from '../support/process.js';
import { numbered } from '../support/random.js';
import { temporaryDirectory } from '../support/server.js';

async function expectRefusal(args, message, options) {
  const { code, stderr } = await bloomery(args, options);
  expect(code).toBe(1);
  expect(stderr.trimEnd().split('\n').length).toBe(1);
  expect(stderr).toMatch(message);
}

test('--help lists every setting', async () => {
  const { code, stdout } = await bloomery(['--help']);
  expect(code).toBe(0);
  expect(SETTING_NAMES.filter((name) => !stdout.includes(`--${name} `))).toEqual([]);
});

test('a start that cannot work is one clear line and a failing exit', {
  tags: ['exhaustive'],
}, async () => {
  const { port, dir } = await spawnServer();
  const free = ['--port', await freePort()];
  await expectRefusal(['--prot', 1], /unknown setting "prot"/);
  await expectRefusal([], /BLOOMERY_PROT: unknown setting/, { env: { BLOOMERY_PROT: '1' } });
  await expectRefusal([path.join(dir, 'none.conf')], /cannot read the configuration file/);
  await expectRefusal(
    ['--port', port, '--dir', temporaryDirectory()],
    /127.0.0.1:\d+: the address is already in use/,
  );
  await expectRefusal(
    [...free, '--dir', path.join(dir, 'none')],
    /cannot write to the directory .*none: it does not exist/,
  );
  await expectRefusal([...free, '--dir', import.meta.filename], /cannot write to the directory/);
  await expectRefusal([...free, '--dir', dir], /another Bloomery server is using that directory/);
  await expectRefusal([...free, '--tls-port', await freePort()], /needs tls-cert-file/);
});

test.each(['SIGTERM', 'SIGINT', 'SHUTDOWN'])(
  '%s saves a snapshot, and leaves nothing else behind',
  async (way) => {
    const first = await spawnServer({ appendonly: way === 'SIGINT' ? 'no' : 'yes' });
    await first.client.call('BF.MADD k a b');
    if (way === 'SHUTDOWN') first.client.write('SHUTDOWN\r\n');
    else first.child.kill(way);
    expect((await first.exited).code).toBe(0);
    expect(fs.readdirSync(first.dir)).toEqual(['dump.rdb']);
    expect(await (await spawnServer({ dir: first.dir })).client.call('BF.MEXISTS k a b c')).toEqual(
      [1, 1, 0],
    );
  },
);

test("a killed server's lock does not block a restart, however long the path", async () => {
  const dir = path.join(temporaryDirectory(), 'x'.repeat(120));
  fs.mkdirSync(dir);
  await (await spawnServer({ dir })).kill();
  expect(await (await spawnServer({ dir })).client.call('PING')).toBe('PONG');
  await expectRefusal(['--port', await freePort(), '--dir', dir], /another Bloomery server/);
});

const residentMegabytes = async (client) =>
  Number((await client.info('memory')).used_memory_rss) / 1e6;

test('deleting a large filter gives its memory back to the system', {
  tags: ['exhaustive'],
}, async () => {
  const { client } = await spawnServer({ appendonly: 'no', save: '' });
  const idle = await residentMegabytes(client);
  await client.call('BF.INSERT big CAPACITY 200000000 ITEMS', numbered('item', 50_000));
  expect(await residentMegabytes(client)).toBeGreaterThan(idle + 250);
  await client.call('DEL big');
  await expect.poll(() => residentMegabytes(client)).toBeLessThan(idle + 60);
});

test('a million default filters fit in 1 GB', { tags: ['exhaustive'] }, async () => {
  const { client } = await spawnServer({ appendonly: 'no', save: '' });
  for (let first = 0; first < 1e6; first += 10_000) {
    await client.pipeline(numbered('filter:', 10_000, first).map((key) => ['BF.ADD', key, 'x']));
  }
  expect(await client.call('DBSIZE')).toBe(1e6);
  expect(await residentMegabytes(client)).toBeLessThan(1000);
});

const healthOf = async (args, env = {}) =>
  (await run(process.execPath, [path.join(ROOT, 'dist/health.js'), ...args], { env })).code;

test("the container's health check passes while a server replies, even a replica without its primary", async () => {
  const server = await spawnServer({ replicaof: `127.0.0.1 ${await freePort()}` });
  expect(await healthOf([], { BLOOMERY_PORT: server.port })).toBe(0);
  await server.kill();
  expect(await healthOf([], { BLOOMERY_PORT: server.port })).toBe(1);
});

test('the health check follows the configuration file to a TLS port', async () => {
  const { settings } = await createCertificate();
  const dir = temporaryDirectory();
  const file = path.join(dir, 'bloomery.conf');
  const all = { ...settings, dir, port: 0, 'tls-port': await freePort(), requirepass: 'sesame' };
  fs.writeFileSync(
    file,
    Object.entries(all)
      .map((pair) => `${pair.join(' ')}\n`)
      .join(''),
  );
  const server = launch(process.execPath, [PROGRAM, file]);
  await server.printed(/Ready to accept/);
  expect(await healthOf([file])).toBe(0);
  await server.kill();
  expect(await healthOf([file])).toBe(1);
});
