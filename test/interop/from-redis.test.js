// What people bring from Redis. Needs Debian's redis-server, redis-tools and python3-redis.

import fs from 'node:fs';
import path from 'node:path';
import { createClient } from 'redis';
import { expect, onTestFinished, test } from 'vitest';
import { COMMANDS } from '../../commands/table.ts';
import { configure } from '../../server/config/sources.ts';
import { connect } from '../support/client.js';
import { freePort, launch, run, spawnServer } from '../support/process.js';
import { spawnRedis } from '../support/redis.js';
import { dumpAll, temporaryDirectory } from '../support/server.js';
import { SAMPLE_FILTERS } from '../support/workload.js';

const STOCK_FILE = '/etc/redis/redis.conf';

test('redis-cli --rdb takes a backup that a server can start from', async () => {
  const { client, port } = await spawnServer({ user: 'backup on >pw +sync +replconf' });
  await client.pipeline([
    ...SAMPLE_FILTERS,
    'BF.RESERVE large 0.01 20000000',
    'BF.ADD large x',
    'BF.REBUILD bloom BEGIN',
  ]);
  const dir = temporaryDirectory();
  const login = ['-p', port, '--user', 'backup', '--pass', 'pw'];
  const { code, stderr } = await run('redis-cli', [...login, '--rdb', path.join(dir, 'dump.rdb')]);
  expect([code, stderr]).toEqual([0, expect.stringContaining('Transfer finished with success')]);
  expect(await client.info('replication')).toMatchObject({
    connected_slaves: '0',
    repl_backlog_active: '0',
  });
  const restored = await spawnServer({ dir });
  expect(await dumpAll(restored.client)).toEqual(await dumpAll(client));
  expect((await restored.client.map('BF.REBUILD bloom STATUS')).state).toBe('building');
});

test('redis-cli --replica gets the stream of writes', async () => {
  const { client, port } = await spawnServer();
  const follower = launch('stdbuf', ['-oL', 'redis-cli', '-p', port, '--replica']);
  await follower.printed(/SYNC done/);
  await client.call('BF.ADD k x');
  await follower.printed(/"BF.INSERT","k"/);
  expect((await client.info()).connected_slaves).toBe('1');
});

test("Debian's stock redis.conf starts the server", async ({ skip }) => {
  skip((await run('test', ['-r', STOCK_FILE])).code !== 0, 'the file is not readable');
  const { client, stdout } = await spawnServer({ logfile: '' }, { file: STOCK_FILE });
  expect(stdout.match(/.*ignoring.*/g)).toEqual([
    expect.stringMatching(/tcp-backlog, daemonize, .* jemalloc-bg-thread$/),
  ]);
  expect(await client.call('CONFIG GET appendonly')).toEqual(['appendonly', 'no']);
});

test("each of Redis's settings is accepted with its default value, and so is a file that Redis rewrote", async () => {
  const file = path.join(temporaryDirectory(), 'redis.conf');
  const port = await freePort();
  fs.writeFileSync(file, `port ${port}\nbind 127.0.0.1\ndir ${path.dirname(file)}\n`);
  await launch('redis-server', [file]).printed(/Ready to accept/);
  const redis = await connect(port);
  const flags = Object.entries(await redis.map('CONFIG GET *')).flatMap(([name, value]) => [
    `--${name}`,
    value,
  ]);
  expect(configure(flags, {}).ignored.length).toBeGreaterThan(100);
  await redis.pipeline([
    'CONFIG SET requirepass sesame',
    'ACL SETUSER app on >pw %R~a* +@read -keys',
    'CONFIG REWRITE',
  ]);
  const { users } = configure([file], {});
  expect([users.authenticate('app', 'pw')?.name, users.isOpen]).toEqual(['app', false]);
});

test('a command that Redis has is in the same ACL categories', async () => {
  const { client } = await spawnRedis();
  const differences = [];
  for (const { name, categories, subcommands } of COMMANDS.all) {
    const [theirs] = await client.call('COMMAND INFO', name);
    // Redis 7.0 does not count WAIT as blocking, and later releases do.
    if (!theirs || subcommands.all.length > 0 || /\|help$|^wait$/.test(name)) continue;
    const [ours, expected] = [categories.map((each) => `@${each}`), theirs[6]].map((list) =>
      list.sort().join(),
    );
    if (ours !== expected) differences.push(`${name}: ${ours} for ${expected}`);
  }
  expect(differences).toEqual([]);
});

test("node-redis's cache is invalidated by another client's add", async () => {
  const { client, port } = await spawnServer();
  const cached = createClient({
    url: `redis://127.0.0.1:${port}`,
    RESP: 3,
    clientSideCache: { maxEntries: 100 },
  });
  await cached.on('error', () => {}).connect();
  onTestFinished(() => cached.destroy());
  await client.call('BF.ADD k x');
  // It caches only some commands, of which this is one.
  for (const _ of [1, 2, 3]) expect(await cached.exists(['k', 'other'])).toBe(1);
  expect((await client.info()).cmdstat_exists).toMatch(/^calls=1,/);
  expect(await cached.bf.exists('other', 'x')).toBe(false);
  await client.call('BF.ADD other x');
  await expect.poll(() => cached.exists(['k', 'other'])).toBe(2);
  expect(await cached.bf.exists('other', 'x')).toBe(true);
});

test('python3-redis: users, tracking and the newer commands', async () => {
  const { port } = await spawnServer();
  const script = `
import redis
r = redis.Redis(host="127.0.0.1", port=${port}, single_connection_client=True)
r.acl_setuser("app", enabled=True, passwords=["+pw"], categories=["+@bloom"], keys=["a*"])
app = redis.Redis(host="127.0.0.1", port=${port}, username="app", password="pw")
try: app.bf().add("b", "x")
except redis.exceptions.NoPermissionError: print(r.acl_log()[0]["object"], r.acl_getuser("app")["keys"], r.acl_users())
listener = redis.Connection(host="127.0.0.1", port=${port})
listener.send_command("CLIENT", "ID")
r.client_tracking_on(listener.read_response())
listener.send_command("SUBSCRIBE", "__redis__:invalidate")
listener.read_response()
print(r.execute_command("BF.EXISTS", "a", "x"), app.bf().add("a", "x"), listener.read_response()[2])
print(r.touch("a"), r.object("encoding", "a"), r.swapdb(0, 1), r.exists("a"))`;
  expect(await run('/usr/bin/python3', ['-c', script])).toEqual({
    code: 0,
    stderr: '',
    stdout: "b ['~a*'] ['app', 'default']\n0 1 [b'a']\n1 b'raw' True 0\n",
  });
});
