// A scripted stand-in for Redis with RedisBloom, which sends what that pair sends.

import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { Client, encode } from '../support/client.js';
import { linkIs } from '../support/replication.js';
import { fixture, startServer } from '../support/server.js';
import { readRows } from '../support/transcripts.js';

const SNAPSHOT = fs.readFileSync(fixture('redisbloom/mixed-types.rdb'), 'latin1');
const MARK = 'm'.repeat(40);

async function startPrimary({ isDiskless = false, config = [] } = {}) {
  const primary = { syncs: 0, ackedOffset: -1, offset: 0 };
  const copy = isDiskless
    ? `$EOF:${MARK}\r\n${SNAPSHOT}${MARK}`
    : `$${SNAPSHOT.length}\r\n${SNAPSHOT}`;
  const answer = ([name, option, value], replica) => {
    if (name === 'REPLCONF' && option === 'ACK') primary.ackedOffset = Number(value);
    else
      replica.write(
        { PSYNC: `\n+FULLRESYNC ${'a'.repeat(40)} 0\r\n\n\n${copy}`, CONFIG: encode(config) }[
          name
        ] ?? '+OK\r\n',
      );
    if (name === 'PSYNC') Object.assign(primary, { replica, offset: 0, syncs: primary.syncs + 1 });
  };
  const server = net.createServer(async (socket) => {
    // Keep-alive newlines are no replies, so they are kept from the parser.
    const replica = new Client(socket, (text) => text.replace(/^\n+/, ''));
    while (!socket.destroyed)
      await replica.read().then(
        (command) => answer(command, replica),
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
  "Redis's filters are copied and followed, and its other types stepped over (diskless: %s)",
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
    expect([await client.pipeline(['REPLICAOF NO ONE', 'BF.ADD b y']), primary.syncs]).toEqual([
      ['OK', 1],
      1,
    ]);
  },
);

test('a command that cannot be followed brings a full copy', async () => {
  const primary = await startPrimary();
  await linkIs('up', (await startServer({ replicaof: primary.address })).client);
  primary.replica.write(encode(['SWAPDB', 0, 3]));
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
