import { describe, expect, test } from 'vitest';
import { lines, setUp } from '../support/cli.js';
import { asRedisBloom, startInterceptor } from '../support/interceptor.js';
import { numbered, seeded } from '../support/random.js';
import { randomSequence } from '../support/sequences.js';
import { manualClock } from '../support/server.js';

const ITEMS = numbered('id', 200);
const fastaOf = (seed, length) => `>r\n${randomSequence(seeded(seed), length)}\n`;

describe('--replace', { tags: ['exhaustive'] }, () => {
  test.each([
    'BF.RESERVE k 0.00001 5000 EXPANSION 7',
    'BF.RESERVE k 0.001 5000 NONSCALING',
    'BF.CREATE k CAPACITY 5000 ERROR 0.00001 LAYOUT counting SEED 7',
    'BF.CREATE k CAPACITY 5000 ERROR 0.00001 KEEP SEED 7',
    'BF.CREATE k CAPACITY 5000 ERROR 0.001 WINDOW 3600 LAYOUT block512',
    'BF.CREATE k BITS 70000 HASHES 5 LAYOUT multiblock32 STRIDE 1',
    'BF.CREATE k CAPACITY 5000 ERROR 0.001 LAYOUT guava',
    'CF.RESERVE k 5000 BUCKETSIZE 4 MAXITERATIONS 9 EXPANSION 0',
    'CF.CREATE k CAPACITY 5000 ERROR 0.0001 EXPANSION 3',
  ])('keeps the settings and expiry of %s, whatever the defaults', async (create) => {
    const { client, run, write } = await setUp({ 'bf-strict': 'yes' });
    const insert = (key, items) => [
      `${create.slice(0, 2)}.INSERT`,
      key,
      'NOCREATE',
      'ITEMS',
      ...items,
    ];
    await client.pipeline([
      create,
      'EXPIRE k 5000',
      'COPY k expected',
      insert('expected', ITEMS),
      insert('k', ['old']),
    ]);
    await client.call('CONFIG SET bf-default-layout block64 bf-expansion-factor 0');
    write('ids', lines(ITEMS));
    expect(await run('load k ids --replace')).toMatchObject({ code: 0, stderr: '' });
    const stateOf = (key) => client.pipeline([`DUMP ${key}`, `PEXPIRETIME ${key}`]);
    expect(await stateOf('k')).toEqual(await stateOf('expected'));
  });

  test.each([
    ['ids', { capacity: 200, error: '0.00001', layout: 'counting', mode: 'nonscaling' }],
    ['ids --capacity 900', { capacity: 900, error: '0.00001', layout: 'counting' }],
    ['ids --error 5%', { capacity: 200, error: '0.05', layout: 'counting' }],
    ['ids --layout multiblock64', { error: '0.00001', layout: 'multiblock64', mode: 'nonscaling' }],
    ['-', { capacity: 50, error: '0.00001', layout: 'counting' }],
  ])('with %s changes only what it must', async (flags, stats) => {
    const { client, run, write } = await setUp();
    await client.call('BF.CREATE k CAPACITY 50 ERROR 0.00001 LAYOUT counting NONSCALING SEED 7');
    write('ids', lines(ITEMS));
    expect((await run(`load k ${flags} --replace`, 'a\n')).code).toBe(0);
    expect(await client.map('BF.STATS k')).toMatchObject(stats);
    const header = Buffer.from((await client.call('BF.SCANDUMP k 0'))[1], 'latin1');
    expect(header.readBigUInt64LE(16), 'the seed').toBe(7n);
  });

  test('carries the rate and capacity from one family to the other', async () => {
    const { client, run } = await setUp();
    await client.call('BF.RESERVE k 0.0001 3000');
    await run('load k - --replace --cuckoo', 'a\n');
    expect(await client.map('CF.STATS k')).toMatchObject({ capacity: 3000, error: '0.0001' });
    await run('load k - --replace --layout block512', 'a\n');
    expect(await client.map('BF.STATS k')).toMatchObject({
      capacity: 3000,
      error: '0.0001',
      mode: 'scaling',
    });
  });

  test("keeps a filter of RedisBloom's kind one, on RedisBloom too", async () => {
    const { client, port, run, write } = await setUp();
    const { url } = await startInterceptor(port, asRedisBloom);
    await client.pipeline(['BF.RESERVE b 0.01 10 NONSCALING', 'CF.RESERVE c 16 EXPANSION 0']);
    write('ids', lines(ITEMS));
    for (const key of ['b', 'c'])
      expect(await run(`load ${key} ids --replace`, '', url)).toMatchObject({
        code: 0,
        stderr: '',
      });
    expect(await client.pipeline(['TYPE b', 'BF.INFO b CAPACITY', 'TYPE c'])).toEqual([
      'MBbloom--',
      [200],
      'MBbloomCF',
    ]);
    expect((await run('load b ids --replace --layout block64', '', url)).stderr).toContain(
      'is not Bloomery',
    );
  });

  test('of a k-mer filter keeps its shape, and lets S follow a K that it no longer suits', async () => {
    const { client, run } = await setUp({}, { clock: manualClock() });
    await client.pipeline(['KMER.RESERVE k 0.001 9000 K 21 S 19 M 12 CANONICAL', 'EXPIRE k 5000']);
    expect((await run('kmer load k - --replace', fastaOf(1, 100))).code).toBe(0);
    const kept = { canonical: 1, capacity: 9000, error: '0.001' };
    expect(await client.map('KMER.INFO k')).toMatchObject({ ...kept, k: 21, s: 19, m: 12 });
    await run('kmer load k - --replace --k 18', fastaOf(1, 100));
    expect(await client.map('KMER.INFO k')).toMatchObject({ ...kept, k: 18, s: 15 });
    expect(await client.call('TTL k')).toBe(5000);
  });
});

describe('a load that fails part-way says how far it got', () => {
  test.each([
    ['', lines(numbered('', 5000)), 100],
    ['', numbered('', 5000).join('\n\n'), 199],
    [' --column id', `id,n\n,empty\n${lines(numbered('', 5000).map((id) => `${id},x`))}`, 102],
    [' --field id', `\n${lines(numbered('', 5000).map((id) => `{"id":${id}}`))}`, 101],
  ])('within its first batch (%#)', async (flags, input, line) => {
    const { client, run } = await setUp();
    await client.call('BF.RESERVE f 0.000001 100 NONSCALING');
    expect(await run(`load f -${flags}`, input)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`(100 items loaded, up to line ${line})`),
    });
  });

  test('when items after the first refusal went in', async () => {
    const { client, run } = await setUp();
    await client.call('CF.RESERVE f 1000 EXPANSION 0');
    const { stderr } = await run('load f -', lines([...Array(5).fill('same'), 'other']));
    expect(stderr).toContain('(4 items loaded, up to line 4, and perhaps some later ones)');
  });

  test('when the server is lost before it replies', async () => {
    const { client, port, run } = await setUp();
    await client.call('BF.RESERVE f 0.01 100');
    const { url } = await startInterceptor(port, ([name]) =>
      name === 'BF.INSERT' ? Promise.reject() : undefined,
    );
    expect((await run('load f -', 'a\n', url)).stderr).toContain(
      '(some items may have been loaded)',
    );
  });
});

describe('a load that leaves a filter above its rate says so', { tags: ['exhaustive'] }, () => {
  const WARNING = /false-positive rate of about [\d.]+%, above its 1%/;
  const CUCKOO_WARNING = /false-positive rate of about 2\d%, above its 1.6%/;

  test.each([
    ['BF.CREATE k CAPACITY 1000 ERROR 0.01 OVERFILL', 1000, /^$/],
    ['BF.CREATE k CAPACITY 1000 ERROR 0.01 OVERFILL', 1500, WARNING],
    ['BF.CREATE k CAPACITY 1000 ERROR 0.01 LAYOUT guava', 1500, WARNING],
    ['BF.CREATE k CAPACITY 1000 ERROR 0.01 WINDOW 1000', 3000, WARNING],
    ['BF.CREATE k CAPACITY 1000 ERROR 0.01 KEEP', 3000, /only the latest 1,000/],
    ['BF.RESERVE k 0.01 10', 20_000, WARNING],
    ['CF.RESERVE k 1000', 20_000, CUCKOO_WARNING],
  ])('%s with %i items', async (create, count, stderr) => {
    const { client, run } = await setUp();
    await client.call(create);
    expect(await run('load k -', lines(numbered('id', count)))).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(stderr),
    });
  });

  test.each([
    ['BF.RESERVE k 0.01 5', WARNING],
    ['CF.RESERVE k 1000', CUCKOO_WARNING],
    ['CF.RESERVE k 40000', /^$/],
  ])('%s on RedisBloom', async (create, stderr) => {
    const { client, port, run } = await setUp();
    await client.call(create);
    const { url } = await startInterceptor(port, asRedisBloom);
    expect((await run('load k -', lines(numbered('id', 20_000)), url)).stderr).toMatch(stderr);
  });

  test('for k-mers', async () => {
    const { run } = await setUp();
    expect((await run('kmer load k - --capacity 20k', fastaOf(1, 20_000))).stderr).toBe('');
    expect((await run('kmer load k -', fastaOf(2, 200_000))).stderr).toMatch(WARNING);
  });
});
