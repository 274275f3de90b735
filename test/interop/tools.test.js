// Needs Debian's redis-tools, redis-server, python3-redis, prometheus-redis-exporter and wamerican.

import fs from 'node:fs';
import path from 'node:path';
import { Redis } from 'ioredis';
import { expect, onTestFinished, test } from 'vitest';
import { createCertificate } from '../support/certificates.js';
import { encode } from '../support/client.js';
import { freePort, launch, run, spawnServer } from '../support/process.js';
import { numbered, range } from '../support/random.js';
import { spawnRedis } from '../support/redis.js';
import { temporaryDirectory } from '../support/server.js';

async function output(command, args, options) {
  const { code, stdout, stderr } = await run(command, args, options);
  expect(code).toBe(0);
  expect(stderr).toBe('');
  return stdout;
}

const cli = (port, args, options) =>
  output('redis-cli', ['-h', '127.0.0.1', '-p', port, ...args], options);

test('redis-cli: commands in both protocols, --pipe and --scan', async () => {
  const { port } = await spawnServer();
  const keys = numbered('key:', 3000);
  const input = keys.map((key) => encode(['BF.ADD', key, 'x'])).join('');
  expect(await cli(port, ['--pipe'], { input })).toContain('errors: 0, replies: 3000');
  expect(await cli(port, ['BF.MEXISTS', 'key:7', 'x', 'y'])).toBe('1\n0\n');
  expect(await cli(port, ['-3', '--no-raw', 'BF.EXISTS', 'key:7', 'x'])).toBe('(true)\n');
  expect((await cli(port, ['--scan', '--pattern', 'key:*'])).trim().split('\n').sort()).toEqual(
    keys.sort(),
  );
});

test('redis-cli takes its help from our COMMAND DOCS', async () => {
  const { port } = await spawnServer();
  const help = await cli(port, ['help', 'bf.reserve']);
  expect(help).toContain('key error_rate capacity [EXPANSION expansion] [NONSCALING]');
  expect(help).toContain('Creates an empty Bloom filter');
});

test('redis-cli over TLS, with a client certificate and a password', async () => {
  const { certFile, keyFile, settings } = await createCertificate();
  const port = await freePort();
  await spawnServer({ ...settings, 'tls-port': port, requirepass: 'sesame' });
  const args = [
    '--tls',
    '--cacert',
    certFile,
    '--cert',
    certFile,
    '--key',
    keyFile,
    'CF.ADD',
    'k',
    'x',
  ];
  expect(await cli(port, args, { env: { ...process.env, REDISCLI_AUTH: 'sesame' } })).toBe('1\n');
});

test('redis-benchmark', async () => {
  const { port, client } = await spawnServer();
  const benchmark = (...args) =>
    output('redis-benchmark', ['-h', '127.0.0.1', '-p', port, '-n', 2000, '--csv', ...args]);
  expect(await benchmark('-t', 'ping')).toMatch(/PING_INLINE.*PING_MBULK/s);
  await benchmark('-P', 16, '-r', 50, 'BF.ADD', 'k', '__rand_int__');
  expect(await client.call('BF.CARD k')).toBe(50);
});

test('python3-redis', async () => {
  const { port } = await spawnServer();
  const script = `
import redis
r = redis.Redis(host="127.0.0.1", port=${port})
bf, cf = r.bf(), r.cf()
print(bf.create("b", 0.01, 1000), bf.madd("b", "x", "y"), bf.mexists("b", "x", "z"), bf.info("b").insertedNum)
print(cf.create("c", 1000), cf.add("c", "x"), cf.count("c", "x"), cf.delete("c", "x"), cf.info("c").deletedNum)
print(r.pipeline().execute_command("BF.ADD", "b", "z").expire("b", 100).execute())
print(sorted(r.scan_iter()), r.info()["db0"]["expires"], r.client_list()[-1]["cmd"], "bf.add" in r.command())`;
  expect(await output('/usr/bin/python3', ['-c', script])).toBe(
    "True [1, 1] [1, 0] 2\nTrue 1 1 1 1\n[1, True]\n[b'b', b'c'] 1 client|list True\n",
  );
});

test('prometheus-redis-exporter', async () => {
  const { port, client } = await spawnServer();
  await client.pipeline(['BF.ADD b x', 'CF.ADD c x']);
  const address = `127.0.0.1:${await freePort()}`;
  launch('prometheus-redis-exporter', [
    '-redis.addr',
    `127.0.0.1:${port}`,
    '-web.listen-address',
    address,
  ]);
  const scrape = () =>
    fetch(`http://${address}/metrics`).then(
      (response) => response.text(),
      () => '',
    );
  await expect.poll(scrape).toContain('\nredis_up 1\n');
  expect((await scrape()).split('\n')).toEqual(
    expect.arrayContaining([
      'redis_db_keys{db="db0"} 2',
      'redis_commands_total{cmd="bf.add"} 1',
      'redis_aof_enabled 1',
      'redis_exporter_last_scrape_error{err=""} 0',
    ]),
  );
});

test('redis-check-rdb accepts our snapshot', async () => {
  const { client, dir } = await spawnServer();
  await client.pipeline([
    'BF.INSERT b CAPACITY 2 ITEMS a b c',
    'BF.RESERVE large 0.01 1000000',
    'EXPIRE b 1000',
    'SELECT 3',
    'CF.ADD c x',
    'SAVE',
  ]);
  expect(await output('redis-check-rdb', [path.join(dir, 'dump.rdb')])).toMatch(
    /Checksum OK.*RDB looks OK.*3 keys read.*1 expires/s,
  );
});

test("import-rdb skips everything that Debian's Redis writes", async () => {
  const redis = await spawnRedis();
  const many = numbered('member', 600);
  await redis.client.pipeline([
    ['SET', 'text', 'a'.repeat(500)],
    'SET number 12345',
    ['RPUSH', 'list', ...many],
    'SADD integers 1 2',
    ['SADD', 'set', ...many],
    'ZADD small 1 a',
    ['ZADD', 'sorted', ...many.flatMap((member) => [1.5, member])],
    'HSET tiny a b',
    ['HSET', 'hash', ...many, ...many.map((member) => `${member}x`.repeat(9))],
    'XADD stream * a b',
    'XGROUP CREATE stream group 0',
    'XREADGROUP GROUP group reader STREAMS stream >',
    'SAVE',
  ]);
  const server = await spawnServer({ 'import-rdb': path.join(redis.dir, 'dump.rdb') });
  expect(server.stdout).toContain('stepped over 10 keys of other types');
});

test.skipIf(process.getuid() !== 0)(
  'on a disk that really fills, writes stop and then resume',
  async ({ skip }) => {
    const dir = temporaryDirectory();
    if ((await run('mount', ['-t', 'tmpfs', '-o', 'size=1m', 'tmpfs', dir])).code !== 0)
      skip('cannot mount a tmpfs');
    onTestFinished(async () => {
      await run('umount', ['--lazy', dir]);
    });
    fs.writeFileSync(path.join(dir, 'ballast'), Buffer.alloc(900_000));
    const server = await spawnServer({ dir });
    const batches = range(200, (batch) => numbered(`${batch}:`, 100));
    const acknowledged = [];
    for (const items of batches)
      if (Array.isArray(await server.client.call('BF.MADD k', items))) acknowledged.push(...items);
    expect(await server.client.call('BF.ADD k late')).toMatch(/^-MISCONF .*ENOSPC/);
    fs.rmSync(path.join(dir, 'ballast'));
    await expect.poll(() => server.client.call('BF.ADD k late')).toBe(1);
    await server.kill();
    expect(
      await (await spawnServer({ dir })).client.call('BF.MEXISTS k late', acknowledged),
    ).not.toContain(0);
  },
);

test("a dictionary's words survive a restart, and a million other strings stay within the rate", async () => {
  const words = fs.readFileSync('/usr/share/dict/american-english', 'utf8').trim().split('\n');
  const countHits = async (port, command, items) => {
    const redis = new Redis({ host: '127.0.0.1', port });
    const batches = range(Math.ceil(items.length / 5000), (batch) =>
      items.slice(5000 * batch, 5000 * (batch + 1)),
    );
    const replies = await Promise.all(
      batches.map((batch) => redis.call(command, 'words', ...batch)),
    );
    redis.disconnect();
    return replies.flat().filter(Boolean).length;
  };
  const first = await spawnServer();
  await first.client.call('BF.RESERVE words 0.01', words.length);
  await countHits(first.port, 'BF.MADD', words);
  await first.kill('SIGTERM');

  const { port } = await spawnServer({ dir: first.dir });
  expect(await countHits(port, 'BF.MEXISTS', words)).toBe(words.length);
  expect(await countHits(port, 'BF.MEXISTS', numbered('not a word ', 1e6))).toBeLessThanOrEqual(
    0.01 * 1e6,
  );
});
