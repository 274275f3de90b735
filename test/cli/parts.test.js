import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { balance } from '../../cli/cluster/balance.ts';
import { BloomFilter } from '../../index.ts';
import { lines, setUp } from '../support/cli.js';
import { connect } from '../support/client.js';
import { ITEMS } from '../support/every-kind.js';
import { startInterceptor } from '../support/interceptor.js';
import { partKeysAt } from '../support/parts.js';
import { bloomery } from '../support/process.js';
import { numbered, range, seeded } from '../support/random.js';
import { fixture, manualClock, startServer } from '../support/server.js';

const items = numbered('item', 3000);
const OK = { code: 0, stderr: '' };

test.each([
  ['BF', ''],
  ['CF', ' --cuckoo'],
])(
  '%s: load, check, rebuild, export, import and copy work on a filter with parts',
  async (prefix, flag) => {
    const { client, run, write, url } = await setUp({}, { clock: manualClock() });
    const expectWhole = async (key, parts, from = client) => {
      expect(await from.call(`${prefix}.MEXISTS ${key}`, items)).not.toContain(0);
      expect(await partKeysAt(from, key)).toHaveLength(parts);
    };
    write('items.txt', lines(items));
    expect(await run(`load k items.txt --error 1e-6 --parts 4${flag}`)).toMatchObject(OK);
    await expectWhole('k', 4);
    expect((await run('check k - --absent', 'item1\nother\nitem2\n')).stdout).toBe('other\n');
    await client.call('EXPIRE k 1000');
    expect(await run('load k items.txt --replace --parts 6')).toMatchObject(OK);
    expect((await run('rebuild k items.txt --settle 0')).code).toBe(0);
    await expectWhole('k', 6);
    expect(await client.map(`${prefix}.STATS k`)).toMatchObject({ error: '0.000001' });
    expect(await client.call('TTL k')).toBe(1000);
    expect((await run('info k')).stdout).toMatch(/3,000/);

    expect(await run('export k k.filter')).toMatchObject(OK);
    expect(await run('import other k.filter')).toMatchObject(OK);
    expect(await run('import other k.filter --replace')).toMatchObject(OK);
    await expectWhole('other', 6);
    const target = await startServer();
    const copy = ['copy', '--from', url, '--to', `redis://127.0.0.1:${target.port}`];
    expect((await bloomery(copy)).stdout).toMatch(/^copied 2 filters/);
    await expectWhole('k', 6, target.client);
    expect(await client.info('bf')).toMatchObject({ parts: '12' });
  },
);

test('load --replace --parts splits a plain filter', async () => {
  const { client, run } = await setUp();
  await client.call('BF.RESERVE k 0.001 5000');
  expect(await run('load k - --replace --parts 3', lines(items))).toMatchObject(OK);
  expect(await client.map('BF.STATS k')).toMatchObject({
    parts: 3,
    capacity: 5000,
    error: '0.001',
  });
});

test('a busy cuckoo filter is exported whole, and a damaged file or a missing part is refused', async () => {
  const { client, run, cwd, port } = await setUp();
  await client.call('CF.CREATE k CAPACITY 3000000 ERROR 0.001 PARTS 2');
  await client.call('CF.INSERT k ITEMS', items);
  const writer = await connect(port);
  let isDone = false;
  const writing = (async () => {
    for (let turn = 0; !isDone; turn++) await writer.call('CF.INSERT k ITEMS', numbered(turn, 8));
  })();
  expect(await run('export k k.filter')).toMatchObject(OK);
  isDone = true;
  await writing;
  expect(await run('import copy k.filter')).toMatchObject(OK);
  expect(await client.call('CF.MEXISTS copy', items)).not.toContain(0);

  const file = path.join(cwd, 'k.filter');
  fs.truncateSync(file, fs.statSync(file).size >> 1);
  expect(await run('import cut k.filter')).toMatchObject({ code: 3 });
  expect(await client.info('bf')).toMatchObject({ parts: '4' });
  await client.call('DEL', (await partKeysAt(client, 'k'))[1]);
  for (const line of ['export k again.filter', 'check k -', 'load k -'])
    expect((await run(line, lines(items))).stderr).toContain('part 1 of the filter is missing');
});

test('a version 2 export imports whole, and the library says why it cannot open one', async () => {
  const { client, run } = await setUp();
  const file = fixture('formats/v1-parts/bf.filter');
  expect(await run(`import k ${file}`)).toMatchObject(OK);
  expect(await client.call('BF.MEXISTS k', ITEMS)).toEqual(ITEMS.map(() => 1));
  expect(() => BloomFilter.from(fs.readFileSync(file))).toThrow('a filter with parts');
});

test.each([
  [['a'], ['a', 'b', 'c']],
  [
    ['a', 'b', 'c'],
    ['a', 'b', 'c', 'd'],
  ],
  [
    ['a', 'b', 'c', 'd'],
    ['a', 'c', 'd'],
  ],
])('going from %j to %j evens out the slots and each filter, and moves few', (before, after) => {
  const { below } = seeded(7);
  const current = range(16_384, (slot) => before[Math.floor((slot * before.length) / 16_384)]);
  const filters = [2, 4, 12, 50].map((parts) => range(parts, () => below(16_384)));
  const owners = balance(current, after, filters);
  for (const slots of [range(16_384), ...filters]) {
    const counts = after.map((name) => slots.filter((slot) => owners[slot] === name).length);
    expect(counts.reduce((sum, count) => sum + count)).toBe(slots.length);
    expect(Math.max(...counts) - Math.min(...counts)).toBeLessThanOrEqual(1);
  }
  const least =
    16_384 * (1 - Math.min(before.length, after.length) / Math.max(before.length, after.length));
  expect(owners.filter((name, slot) => name !== current[slot]).length).toBeLessThan(least + 40);
  expect(balance(owners, after, filters)).toEqual(owners);
});

test.each([
  ['NOREPLICAS Not enough good replicas to write.', '(k is unchanged)'],
  ['PARTDOWN part 1 is unavailable', '(k may get the new filter even so)'],
  ['CLUSTERDOWN The cluster is down', '(k may get the new filter even so)'],
])('after "%s" at the swap, load says %s', async (reply, outcome) => {
  const { run, port } = await setUp();
  const { url } = await startInterceptor(port, ([name]) =>
    name === 'RENAME' ? `-${reply}\r\n` : undefined,
  );
  const { code, stderr } = await run('load k - --replace --parts 2', lines(items), url);
  expect([code, stderr.slice(stderr.indexOf('('))]).toEqual([1, `${outcome}\n`]);
});
