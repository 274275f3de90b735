import { Redis } from 'ioredis';
import { createClient } from 'redis';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startServer } from '../support/server.js';

describe.each([2, 3])('in RESP%i', (protocol) => {
  test('ioredis', async () => {
    const { port } = await startServer({ requirepass: 'sesame' });
    const redis = new Redis({
      host: '127.0.0.1',
      port,
      protocol,
      password: 'sesame',
      db: 2,
      connectionName: 'app',
    });
    onTestFinished(() => redis.disconnect());
    const binary = Buffer.from([0, 255, 13, 10]);
    expect(Number(await redis.call('BF.ADD', binary, binary))).toBe(1);
    expect((await redis.call('BF.MEXISTS', binary, binary, 'other')).map(Number)).toEqual([1, 0]);
    const results = await redis.multi().call('CF.ADD', 'c', 'x').expire('c', 100).exec();
    expect(results.map(([, reply]) => Number(reply))).toEqual([1, 1]);
    expect(await redis.keysBuffer('*')).toEqual([binary, Buffer.from('c')]);
    expect(await redis.client('INFO')).toMatch(
      new RegExp(`name=app .* db=2 .* resp=${protocol} lib-name=ioredis`),
    );
  });

  test("node-redis's bf and cf", async () => {
    const { port } = await startServer();
    const redis = await createClient({
      url: `redis://127.0.0.1:${port}`,
      RESP: protocol,
    }).connect();
    onTestFinished(() => redis.destroy());
    const { bf, cf } = redis;
    await bf.reserve('b', 0.001, 1000, { EXPANSION: 4 });
    expect(await bf.add('b', 'x')).toBe(true);
    expect(await bf.mAdd('b', ['x', 'y'])).toEqual([false, true]);
    expect(await bf.insert('b', ['z'], { NOCREATE: true })).toEqual([true]);
    expect(await bf.exists('b', 'y')).toBe(true);
    expect(await bf.mExists('b', ['z', 'w'])).toEqual([true, false]);
    expect(await bf.card('b')).toBe(3);
    expect(await bf.info('b')).toMatchObject({ Capacity: 1000, 'Expansion rate': 4 });

    await cf.reserve('c', 1000, { BUCKETSIZE: 4 });
    expect(await cf.add('c', 'x')).toBe(true);
    expect(await cf.addNX('c', 'x')).toBe(false);
    expect(await cf.insert('c', ['x', 'y'])).toEqual([true, true]);
    expect(await cf.count('c', 'x')).toBe(2);
    expect(await cf.del('c', 'y')).toBe(true);
    expect(await cf.exists('c', 'y')).toBe(false);
    expect(await cf.info('c')).toMatchObject({ 'Bucket size': 4, 'Number of items deleted': 1 });
    expect((await cf.scanDump('c', 0)).iterator).toBe(1);
  });
});
