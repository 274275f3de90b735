import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { BloomFilter } from '../../index.ts';
import { lines, setUp } from '../support/cli.js';
import { ITEMS } from '../support/every-kind.js';
import { bloomery, ROOT, run as runProgram } from '../support/process.js';
import { numbered } from '../support/random.js';
import { fixture, manualClock } from '../support/server.js';

const OK = { code: 0, stderr: '' };
const items = numbered('id', 3000);

test.each(['', ' --parts 3'])(
  'load%s builds a fuse, and --replace and rebuild keep it one',
  async (parts) => {
    const { client, run, write, url, cwd } = await setUp({}, { clock: manualClock() });
    const expectFuse = async (held, key = 'k') => {
      expect(await client.call('BF.MEXISTS', key, held)).toEqual(held.map(() => 1));
      const stats = await client.map('BF.STATS', key);
      expect(stats).toMatchObject({ layout: 'fuse', error: '0.001', 'fused-items': held.length });
      expect(stats.parts).toBe(parts ? 3 : undefined);
    };
    expect(await run(`load k - --layout fuse --error 0.1%${parts}`, lines(items))).toMatchObject(
      OK,
    );
    await expectFuse(items);
    await client.call('EXPIRE k 500');
    expect(await run('load k - --replace', lines(items.slice(1)))).toMatchObject(OK);
    await expectFuse(items.slice(1));
    expect(await client.call('TTL k')).toBe(500);
    write('rows', lines(items.slice(2)));
    const rebuild = ['rebuild', 'k', '--settle', 0, '--url', url, '--', 'cat', 'rows'];
    expect(await bloomery(rebuild, { cwd })).toMatchObject(OK);
    await expectFuse(items.slice(2));
    for (const line of ['export k file', 'import back file'])
      expect(await run(line)).toMatchObject(OK);
    await expectFuse(items.slice(2), 'back');
    expect((await client.call('KEYS *')).sort()).toEqual(['back', 'k']);
  },
);

test('a load that fails, or has no items, makes no fuse', async () => {
  const { client, run } = await setUp();
  expect((await run('load k - --layout fuse', '')).code).toBe(3);
  expect((await run('load k - --layout fuse --format json', '"a"\n{')).code).toBe(3);
  await client.call('CONFIG SET maxmemory 60kb');
  expect(await run('load k - --layout fuse', lines(items))).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('OOM'),
  });
  expect(await client.call('DBSIZE')).toBe(0);
});

test('the library builds the same bits as the server, from any iterable', async () => {
  const { run, cwd } = await setUp();
  await run('load k - --layout fuse --error 0.1%', lines(items));
  await run('export k file');
  function* inOneArray() {
    const bytes = Buffer.alloc(20);
    for (const item of [...items, ...items]) yield bytes.subarray(0, bytes.write(item));
  }
  const filter = BloomFilter.build(inOneArray(), { error: 0.001 });
  expect(filter.size).toBe(items.length);
  expect(fs.readFileSync(path.join(cwd, 'file')).equals(filter.toBytes())).toBe(true);
  filter.add('later');
  expect([...items, 'later'].filter((item) => !filter.has(item))).toEqual([]);
  expect(BloomFilter.build([]).has('a')).toBe(false);
  expect(() => BloomFilter.build('text')).toThrow(TypeError);
  expect(() => BloomFilter.build([], { capacity: 5 })).toThrow('unknown option capacity');
  expect(() => new BloomFilter({ capacity: 5, layout: 'fuse' })).toThrow('BloomFilter.build');
});

test('a version 1 export of a fuse opens whole', () => {
  const filter = BloomFilter.from(fs.readFileSync(fixture('formats/v1-fuse/built.filter')));
  const held = [...ITEMS, 'late'].map((item) => Buffer.from(item, 'latin1'));
  expect(filter.hasMany(held)).not.toContain(false);
});

test('the blocklist example refuses what is on either list, and fails without one', async () => {
  const { client, run, url } = await setUp();
  const check = () =>
    runProgram(process.execPath, ['examples/blocklist.js'], {
      cwd: ROOT,
      env: { BLOOMERY_URL: url },
      input: 'id7\nours\ncorrect horse\n',
    });
  await client.call('BF.ADD banned ours');
  expect(await check()).toMatchObject({ code: 1, stdout: '' });
  await run('load breached - --layout fuse --error 0.01% --replace', lines(items));
  expect(await check()).toMatchObject({ ...OK, stdout: 'refused\nrefused\nallowed\n' });
});
