// A scripted stand-in for Redis with RedisBloom, which sends what that pair sends.

import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Client, encode } from '../support/client.js';
import { linkIs } from '../support/replication.js';
import { fixture, startServer, temporaryDirectory } from '../support/server.js';
import { readRows } from '../support/transcripts.js';

const SNAPSHOT = fs.readFileSync(fixture('redisbloom/mixed-types.rdb'), 'latin1');
const MARK = 'm'.repeat(40);

async function startPrimary({
  isDiskless = false,
  config = [],
  snapshot = SNAPSHOT,
  info = 'redis_version:8.0.0',
} = {}) {
  const primary = { syncs: 0, ackedOffset: -1, offset: 0 };
  const copy = isDiskless
    ? `$EOF:${MARK}\r\n${snapshot}${MARK}`
    : `$${snapshot.length}\r\n${snapshot}`;
  const replyTo = ([name, option, value], replica) => {
    if (name === 'REPLCONF' && option === 'ACK') primary.ackedOffset = Number(value);
    else
      replica.write(
        {
          PSYNC: `\n+FULLRESYNC ${'a'.repeat(40)} 0\r\n\n\n${copy}`,
          CONFIG: encode(config),
          INFO: `$${info.length}\r\n${info}\r\n`,
        }[name] ?? '+OK\r\n',
      );
    if (name === 'PSYNC') Object.assign(primary, { replica, offset: 0, syncs: primary.syncs + 1 });
  };
  const server = net.createServer(async (socket) => {
    // Keep-alive newlines are not replies, so they are kept from the parser.
    const replica = new Client(socket, (text) => text.replace(/^\n+/, ''));
    while (!socket.destroyed)
      await replica.read().then(
        (command) => replyTo(command, replica),
        () => {},
      );
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  primary.address = `127.0.0.1 ${server.address().port}`;
  primary.send = async (...lines) => {
    const text = [...lines, 'REPLCONF GETACK *'].map((line) => encode(line.split(' '))).join('');
    primary.offset += text.length;
    primary.replica.write(text);
    await expect.poll(() => primary.ackedOffset).toBe(primary.offset);
  };
  return primary;
}

test.each([false, true])(
  "Redis's filters are copied and followed, and its other types skipped (diskless: %s)",
  async (isDiskless) => {
    const primary = await startPrimary({
      isDiskless,
      config: ['bf-error-rate', '0.010000', 'bf.cf-bucket-size', '2'],
    });
    const { client } = await startServer({
      replicaof: primary.address,
      'bf-default-layout': 'block64',
    });
    await linkIs('up', client);
    for (const { send, resp2 } of readRows('mixed-types.answers.jsonl'))
      expect(await client.raw(send)).toBe(resp2);

    await primary.send(
      'SELECT 1',
      'BF.ADD b x',
      'HSET h f v',
      'MULTI',
      'CF.ADD c x',
      'INCR n',
      'EXEC',
      'BF.INSERT full CAPACITY 1 NONSCALING ITEMS a b',
    );
    await primary.send(
      'BF.ADD set x',
      'BF.ADD renamed x',
      'SET set text',
      'RENAME h renamed',
      'PEXPIREAT n 4102444800000',
      'SHUTDOWN',
    );
    expect(
      await client.pipeline([
        'SELECT 1',
        'TYPE b',
        'CF.COUNT c x',
        'BF.EXISTS full a',
        'EXISTS set renamed',
      ]),
    ).toEqual(['OK', 'MBbloom--', 1, 1, 0]);
    expect(await client.info()).toMatchObject({
      replica_skipped_keys: '16',
      replica_skipped_commands: '4',
    });
    expect(await client.pipeline(['REPLICAOF NO ONE', 'BF.ADD b y'])).toEqual(['OK', 1]);
    expect(primary.syncs).toBe(1);
  },
);

test('a command that cannot be followed brings a full copy', async () => {
  const primary = await startPrimary();
  await linkIs('up', (await startServer({ replicaof: primary.address })).client);
  primary.replica.write(encode(['EVAL', 'return 1', 0]));
  await expect.poll(() => primary.syncs).toBe(2);
});

test('a Redis with other defaults is not followed until ours match', async () => {
  const primary = await startPrimary({ config: ['bf-initial-size', '5000'] });
  const { client } = await startServer({ replicaof: primary.address });
  await expect
    .poll(async () => (await client.info()).master_link_error)
    .toBe("the primary's bf-initial-size is 5000 and ours is 100: make them match");
  await client.call('CONFIG SET bf-initial-size 5000');
  await linkIs('up', client);
});

async function follow(options, settings) {
  const primary = await startPrimary(options);
  const replica = await startServer({ replicaof: primary.address, ...settings });
  await linkIs('up', replica.client);
  return { primary, ...replica };
}

test('writes of other types to a database that we lack are skipped, and reach no other', async () => {
  const { primary, client } = await follow();
  await primary.send(
    'SELECT 9',
    'BF.ADD k x',
    'BF.ADD target x',
    'SET text a',
    'MOVE text 20',
    'COPY other k DB 20 REPLACE',
    'SWAPDB 20 21',
  );
  await primary.send(
    'SELECT 20',
    'SET k a',
    'DEL k',
    'PEXPIREAT k 1',
    'RENAME other k',
    'MOVE k 21',
    'FLUSHDB',
    'PING',
    'COPY other target DB 9 REPLACE',
  );
  await primary.send('MULTI', 'SELECT 21', 'INCR k', 'SELECT 9', 'BF.ADD k y', 'EXEC');
  expect(await client.pipeline(['SELECT 9', 'BF.MEXISTS k x y', 'EXISTS target'])).toEqual([
    'OK',
    [1, 1],
    0,
  ]);
  await primary.send('SELECT 20', 'FLUSHALL');
  expect(await client.call('DBSIZE')).toBe(0);
  expect(primary.syncs).toBe(1);

  primary.replica.write(encode(['BF.ADD', 'k', 'x']));
  await expect
    .poll(async () => (await client.info()).master_link_error)
    .toMatch(/database 20: raise/);
});

test('a stream that starts in a database that we lack is not taken for database 0', async () => {
  const aux = '\xfa\x0erepl-stream-db\x0220';
  const { primary, client } = await follow({ snapshot: `REDIS0009${aux}\xff${'\0'.repeat(8)}` });
  await primary.send('FLUSHDB', 'SELECT 0', 'BF.ADD k x');
  expect((await client.info()).replica_skipped_commands).toBe('1');
});

test('newer commands that overwrite a key of any type remove the filter there', async () => {
  const { primary, client } = await follow();
  await primary.send(
    'SELECT 9',
    ...[...'abcde'].map((key) => `BF.ADD ${key} x`),
    'MSETEX 2 a e b e PXAT 5',
    'DELEX c',
    'BITROAROP OR d e',
  );
  expect(await client.pipeline(['SELECT 9', 'KEYS *'])).toEqual(['OK', ['e']]);
});

test("a replica's replica skips Redis's other types too", async () => {
  const { primary, client, port } = await follow();
  const chained = (await startServer({ replicaof: `127.0.0.1 ${port}` })).client;
  await linkIs('up', chained);
  await primary.send('SELECT 0', 'HSET h f v', 'BF.ADD later x');
  await expect.poll(() => chained.call('BF.EXISTS later x')).toBe(1);
  expect((await client.info()).sync_full).toBe('1');
});

test('a header that Redis passes on begins an incomplete filter', async () => {
  const { primary, client } = await follow({}, { 'bf-strict': 'yes' });
  await primary.send('SELECT 0', 'BF.ADD model x');
  primary.replica.write(
    encode(['BF.LOADCHUNK', 'k', ...(await client.call('BF.SCANDUMP model 0'))]),
  );
  await expect.poll(() => client.call('BF.EXISTS k x')).toMatch(/^-INCOMPLETE/);
});

test('following a cluster node brings a warning', async () => {
  const logfile = path.join(temporaryDirectory(), 'log');
  const { client } = await follow(
    { info: 'redis_mode:cluster\r\ncluster_enabled:1\r\n' },
    { logfile, loglevel: 'warning' },
  );
  expect((await client.info()).master_link_warning).toContain('only the filters of its shard');
  expect(fs.readFileSync(logfile, 'utf8')).toContain('only the filters of its shard');
});

test('a copy that cannot be loaded is asked for less and less often', {
  tags: ['exhaustive'],
}, async () => {
  const primary = await startPrimary({ snapshot: 'REDIS0012\x63' });
  const startMs = performance.now();
  await startServer({ replicaof: primary.address });
  await expect.poll(() => primary.syncs).toBeGreaterThanOrEqual(3);
  // The delays are 1 s and 2 s, and a slow machine can only lengthen them.
  expect(performance.now() - startMs).toBeGreaterThan(2900);
});
