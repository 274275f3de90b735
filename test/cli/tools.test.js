import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { createCertificate } from '../support/certificates.js';
import { lines, setUp } from '../support/cli.js';
import { bloomery, freePort, launch, PROGRAM } from '../support/process.js';
import { numbered } from '../support/random.js';
import { dumpAll, fixture, startServer } from '../support/server.js';
import { SAMPLE_FILTERS } from '../support/workload.js';

test('load sizes a filter from its file, and check sorts items by it', async () => {
  const { client, run, write } = await setUp();
  const items = numbered('id', 30_000);
  write('ids', lines(items));
  expect(await run('load k ids --error 0.001%')).toEqual({
    code: 0,
    stdout: 'loaded 30,000 items into k\n',
    stderr: '',
  });
  expect(await client.map('BF.STATS k')).toMatchObject({
    capacity: 30_000,
    layers: 1,
    error: '0.00001',
  });
  expect((await run('check k -', lines(['no', ...items, 'nay']))).stdout).toBe(lines(items));
  expect((await run('check k - --absent', 'no\nid7\nnay')).stdout).toBe('no\nnay\n');

  await run('load block - --layout block64 --capacity 2.5k', 'a\n');
  await run('load cuckoo - --cuckoo', 'a\na\n');
  expect(await client.map('BF.STATS block')).toMatchObject({ layout: 'block64', capacity: 2500 });
  expect(await client.call('CF.COUNT cuckoo a')).toBe(2);
});

test('each kind of failure has its exit code, and a failure part-way says how far it got', async () => {
  const { client, run, write } = await setUp();
  await client.call('BF.RESERVE small 0.001 30000 NONSCALING');
  write('ids', lines(numbered('id', 60_000)));
  expect(await run('load small ids')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(
      /filter is full \([\d,]{5,} items loaded, up to line [\d,]{5,}\)\n$/,
    ),
  });
  expect(await run('check none ids')).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('no filter named none'),
  });
  expect(await run('load k ids --capacity lots')).toMatchObject({ code: 2 });
  expect(await run('load k missing')).toMatchObject({
    code: 3,
    stderr: 'bloomery: cannot read missing: there is no such file\n',
  });
  expect(
    await bloomery(['check', 'k', '-', '--url', `redis://:secret@127.0.0.1:${await freePort()}`]),
  ).toMatchObject({ code: 4, stderr: expect.not.stringContaining('secret') });
});

test('--replace shows readers the old filter until the new one is whole, and leaves nothing if it fails', async () => {
  const { client, run, url } = await setUp();
  await client.call('BF.ADD k old');
  expect(await run('load k - --replace', Buffer.from('new\ncaf\xe9\n', 'latin1'))).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('k is unchanged'),
  });
  expect(await client.call('KEYS *')).toEqual(['k']);

  const loading = launch(process.execPath, [PROGRAM, 'load', 'k', '-', '--replace', '--url', url]);
  loading.child.stdin.write(lines(numbered('new', 100)));
  await expect
    .poll(async () => (await client.info()).bf_bloom_num_items_across_objects)
    .toBe('101');
  expect(await client.call('BF.MEXISTS k old new1')).toEqual([1, 0]);
  loading.child.stdin.end();
  await loading.exited;
  expect(await client.pipeline(['BF.MEXISTS k old new1', 'TTL k', 'DBSIZE'])).toEqual([
    [0, 1],
    -1,
    1,
  ]);
});

test('plan needs no server, and agrees with BF.PLAN', async () => {
  const { bytes, hashes } = await (await startServer()).client.map(
    'BF.PLAN CAPACITY 100000000 ERROR 0.001 NONSCALING LAYOUT multiblock32',
  );
  const { stdout } = await bloomery(['plan', '--capacity', '100M', '--error', '0.1%']);
  expect(stdout).toMatch(
    new RegExp(`\nmultiblock32 +${Math.round(bytes / 1e6)} MB +[\\d.]+ +${hashes} `),
  );
});

test('export and import carry a filter of several chunks, and a damaged file creates no key', {
  tags: ['exhaustive'],
}, async () => {
  const { client, run, cwd, write } = await setUp({ appendonly: 'no' });
  await client.call('BF.INSERT k CAPACITY 15000000 ITEMS', numbered('id', 1000));
  await run('export k file');
  expect((await run('import k file')).code).toBe(1);
  expect((await run('import back file')).code).toBe(0);
  expect(await client.map('BF.COMPARE k back')).toMatchObject({ equal: 1 });
  expect(await client.call('TTL back')).toBe(-1);

  const whole = fs.readFileSync(path.join(cwd, 'file'));
  for (const damaged of [whole.subarray(0, -30), whole.with(18_000_000, 0xff), 'not a filter']) {
    write('damaged', damaged);
    expect((await run('import bad damaged')).code).toBe(3);
  }
  expect(await client.call('DBSIZE')).toBe(2);
});

test("--format reads and writes Guava's own files", async () => {
  const { run, cwd, write } = await setUp();
  const original = fs.readFileSync(fixture('guava/strings-1000-0.01.bin'));
  write('in', original);
  await run('import k in --format guava');
  await run('export k out --format guava');
  expect(fs.readFileSync(path.join(cwd, 'out'))).toEqual(original);
  expect((await run('export k other --format firestore')).code).toBe(1);
  expect(fs.readdirSync(cwd)).toEqual(['in', 'out']);
});

test('copy moves every kind of filter and its expiry, over TLS, and overwrites only when told', async () => {
  const [{ certFile, settings }, tlsPort] = [await createCertificate(), await freePort()];
  const from = await setUp();
  const to = await startServer({
    ...settings,
    'tls-port': tlsPort,
    'tls-auth-clients': 'no',
    requirepass: 'p@ss',
  });
  await from.client.pipeline([
    ...SAMPLE_FILTERS,
    'EXPIRE bloom 1000',
    'CF.RESERVE empty 100',
    ['BF.ADD', '\xff\0', 'x'],
  ]);
  await to.client.pipeline(['AUTH p@ss', 'BF.ADD keep taken']);
  const copy = (...more) =>
    bloomery([
      'copy',
      '--from',
      from.url,
      '--to',
      `rediss://:p%40ss@127.0.0.1:${tlsPort}`,
      '--cacert',
      certFile,
      ...more,
    ]);
  expect(await copy()).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('"keep" was not copied'),
  });
  expect(await copy('--match', 'ke*', '--replace')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^copied 1 filter /),
  });
  expect(await dumpAll(to.client)).toEqual(await dumpAll(from.client));
});

test('kmer load and kmer query', async () => {
  const { run, write } = await setUp();
  write('genome.fa', '>chr\nGATTACAGAT\nTACCAGGTAC\n');
  write('reads.fq', '@in\nGTACCTGGTAATC\n+\n@IIIIIIIIIIII\n@out\nCCCCCCCCCCCC\n+\nIIIIIIIIIIII\n');
  expect((await run('kmer load k genome.fa --k 11 --canonical --error 0.01%')).stdout).toBe(
    'loaded 10 k-mers of 1 record into k\n',
  );
  expect((await run('kmer query k reads.fq')).stdout).toBe('in\t3\t3\nout\t2\t0\n');
});

test.each(['-', '- --capacity 10', 'empty --capacity 10'])(
  'load %s makes no filter when no item comes',
  async (input) => {
    const { client, run, write } = await setUp();
    write('empty', '\n');
    const { code, stderr } = await run(`load new ${input}`);
    expect(code).toBe(3);
    expect(stderr).toEqual(expect.stringContaining('holds no items'));
    expect(await client.call('DBSIZE')).toBe(0);
  },
);

test.each([
  ['load', 'BF.ADD old a'],
  ['kmer load', 'KMER.RESERVE old 0.01 100'],
])(
  '%s makes no filter of an empty file, and swaps none for it',
  { tags: ['exhaustive'] },
  async (load, create) => {
    const { client, run, write } = await setUp();
    await client.call(create);
    const before = await dumpAll(client);
    write('empty', '\n');
    for (const line of ['new empty', 'old empty --replace', 'old - --replace --capacity 10']) {
      const { code, stderr } = await run(`${load} ${line}`);
      expect(code, line).toBe(3);
      expect(stderr, line).toEqual(expect.stringContaining('holds no'));
    }
    expect((await run(`${load} old empty`)).code).toBe(0);
    expect(await dumpAll(client)).toEqual(before);
  },
);
