// Redis as our replica: the stream that it gets holds only commands that RedisBloom has.

import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { Client, connect, encode } from '../support/client.js';
import { numbered } from '../support/random.js';
import { startReplica } from '../support/replication.js';
import { dumpAll, startServer, temporaryDirectory } from '../support/server.js';

const IN_REDIS =
  /^(SELECT|MULTI|EXEC|PING|DEL|PEXPIREAT|RESTORE|CF\.DEL|[BC]F\.(INSERT|LOADCHUNK))$/;
const WRITES = [
  ['BF.MADD', 'b', ...numbered('item', 300)],
  ['CF.INSERT', 'c', 'CAPACITY', 64, 'ITEMS', ...numbered('item', 100)],
  'EXPIRE b 1000',
  'COPY b b2',
  'COPY c c2 DB 3',
  'BF.ADD b2 more',
  'BF.MERGE UNION b b b2',
  'CF.DEL c item1',
  'CF.MDEL c item2 item3 none',
  'MULTI',
  'CF.MERGE UNION sum c',
  'BF.CLEAR b2',
  'CF.CLEAR c',
  'EXEC',
];

/** Does what Redis does to follow an empty primary, and keeps the commands that it is sent. */
async function followAsRedis(port) {
  const { socket } = await connect(port);
  socket.removeAllListeners('data').write(encode(['PSYNC', '?', -1]));
  const start = await new Promise((resolve) => {
    let text = '';
    socket.on('data', (chunk) => {
      text += chunk;
      const header = /FULLRESYNC (\w+) (\d+)\r\n\$(\d+)\r\n/.exec(text);
      if (header && text.length >= header.index + header[0].length + Number(header[3]))
        resolve({ id: header[1], offset: Number(header[2]) });
    });
  });
  return { ...start, stream: new Client(socket.removeAllListeners('data')) };
}

test('our own commands reach it in a form that it has, with the same result here and in the log', async () => {
  const primary = await startServer();
  const { stream } = await followAsRedis(primary.port);
  await primary.client.pipeline(WRITES);
  await primary.client.call('BF.ADD end x');
  const commands = [];
  while (commands.at(-1)?.[0] !== 'BF.INSERT' || commands.at(-1)[1] !== 'end')
    commands.push(await stream.read());
  expect(commands.map(([name]) => name).filter((name) => !IN_REDIS.test(name))).toEqual([]);

  const expected = await dumpAll(primary.client);
  const { client } = await startServer();
  await client.pipeline(commands);
  expect(await dumpAll(client)).toEqual(expected);
  primary.stop();
  expect(await dumpAll((await startServer({ dir: primary.dir })).client)).toEqual(expected);
});

test('with only Bloomery following, a COPY stays a few bytes, and Redis cannot resume across it', async () => {
  const primary = await startServer();
  await startReplica(primary.port);
  await primary.client.call('BF.RESERVE k 0.01 100000');
  const before = await primary.client.info();
  await primary.client.call('COPY k copy');
  const after = await primary.client.info();
  expect(after.master_repl_offset - before.master_repl_offset).toBeLessThan(100);

  const resume = async ({ master_replid: id, master_repl_offset: offset }) => {
    const { socket } = await connect(primary.port);
    socket.removeAllListeners('data').write(encode(['PSYNC', id, Number(offset) + 1]));
    return new Promise((resolve) =>
      socket.on('data', (text) => text.trim() && resolve(text.trim().split(' ')[0])),
    );
  };
  expect(await resume(before)).toBe('+FULLRESYNC');
  expect(await resume(after)).toBe('+CONTINUE');
});

test('behind a replica, which cannot change the stream, it is dropped before such a command', async () => {
  const primary = await startServer();
  const { stream } = await followAsRedis((await startReplica(primary.port)).port);
  await primary.client.pipeline(['BF.ADD k x', 'COPY k copy']);
  const names = [];
  await expect(async () => {
    while (names.at(-1) !== 'COPY') names.push((await stream.read())[0]);
  }).rejects.toThrow('connection closed');
});

test('a filter that it cannot hold brings a warning', async () => {
  const logfile = path.join(temporaryDirectory(), 'log');
  const { client, port } = await startServer({ logfile, loglevel: 'warning' });
  await followAsRedis(port);
  await client.call('BF.CREATE k');
  await expect.poll(() => fs.readFileSync(logfile, 'utf8')).toContain('is Redis, it cannot hold');
});
