import net from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ByteArray } from '../../kernel/memory/byte-array.ts';
import { request, scrape } from '../support/http.js';
import { bloomery, freePort } from '../support/process.js';
import { numbered, range } from '../support/random.js';
import { startReplica } from '../support/replication.js';
import { startServer } from '../support/server.js';
import { STEP_BY_STEP } from '../support/slices.js';
import { SAMPLE_FILTERS } from '../support/workload.js';

async function startWithHttp(settings = {}) {
  const httpPort = await freePort();
  return { httpPort, ...(await startServer({ 'http-port': httpPort, ...settings })) };
}

const keysIn = (samples) =>
  Object.keys(samples).flatMap(
    (name) => /^bloomery_filter_bytes.*key="(.*)"/.exec(name)?.slice(1) ?? [],
  );

test('the metrics describe the server and each filter', async () => {
  const { client, httpPort } = await startWithHttp();
  await client.pipeline([
    ...SAMPLE_FILTERS,
    'CONFIG RESETSTAT',
    'SELECT 2',
    'BF.RESERVE k 0.001 10',
    'CF.ADD c x',
  ]);
  await client.pipeline([
    ['BF.MADD', 'k', ...numbered('item', 25)],
    'BF.MEXISTS k item1 a b',
    'CF.MEXISTS c x y',
    'BF.ADD c x',
  ]);
  const samples = await scrape(httpPort);
  const of = (key, name) => samples[`bloomery_filter_${name}{db="2",key="${key}"}`];
  const names = [
    'items',
    'capacity',
    'initial_capacity',
    'layers',
    'asked_error_rate',
    'lookups_total',
    'hits_total',
  ];
  expect(names.map((name) => of('k', name))).toEqual([25, 30, 10, 2, 0.001, 3, 1]);
  expect(names.map((name) => of('c', name))).toEqual([1, 1024, 1024, 1, undefined, 2, 1]);
  expect(samples).toMatchObject({
    bloomery_ready: 1,
    bloomery_replication_is_primary: 1,
    bloomery_log_last_write_ok: 1,
    bloomery_memory_used_bytes: Number((await client.info()).used_memory),
    'bloomery_commands_total{command="bf.mexists"}': 1,
    'bloomery_commands_failed_total{command="bf.add"}': 1,
    'bloomery_command_duration_seconds_bucket{command="bf.madd",le="+Inf"}': 1,
    'bloomery_filter_concern{db="2",key="k",concern="over-capacity"}': 1,
  });
  expect(samples).not.toHaveProperty('bloomery_replication_link_up');
  expect(Object.values(samples).filter((value) => !(value >= 0))).toEqual([]);
  expect(keysIn(samples)).toHaveLength(samples.bloomery_filters);
});

test.each([
  ['BF.RESERVE k 0.02 1000', 8000],
  ['BF.CREATE k CAPACITY 2000 ERROR 0.02 LAYOUT multiblock32 OVERFILL', 2000],
  ['BF.CREATE k CAPACITY 2000 ERROR 0.02 LAYOUT block64 OVERFILL', 7000],
  ['BF.CREATE k CAPACITY 2000 ERROR 0.02 LAYOUT classic OVERFILL', 9000],
  ['BF.CREATE k CAPACITY 2000 ERROR 0.02 WINDOW 100', 5000],
  ['BF.CREATE k CAPACITY 50000 ERROR 0.02 LAYOUT counting OVERFILL', 90_000],
  ['CF.RESERVE k 1024', 5000],
  ['CF.CREATE k CAPACITY 1000 ERROR 0.05', 5000],
])('after %s and %i adds, the estimated rate is the measured one', async (create, adds) => {
  const { client } = await startServer();
  const prefix = create.slice(0, 2);
  await client.pipeline([create, [`${prefix}.INSERT`, 'k', 'ITEMS', ...numbered('item', adds)]]);
  await client.call(`${prefix}.MEXISTS k`, numbered('absent', 40_000));
  const health = await client.map('FILTERHEALTH k');
  expect(health['estimated-error'] / (health.hits / health.lookups)).toSatisfy(
    (ratio) => ratio > 0.8 && ratio < 1.25,
  );
});

test.each([
  ['CF.RESERVE k 1024 EXPANSION 0 BUCKETSIZE 1', numbered('item', 900), ['full']],
  ['CF.RESERVE k 64', numbered('item', 5000), ['full', 'many-layers', 'over-capacity']],
  ['CF.CREATE k CAPACITY 1000 ERROR 0.01 NONSCALING', numbered('item', 1001), ['nearly-full']],
  ['BF.RESERVE k 0.01 1000 NONSCALING', numbered('item', 1100), ['full']],
  [
    'BF.CREATE k CAPACITY 1000 ERROR 0.01 LAYOUT counting OVERFILL',
    range(3000, (at) => at % 300),
    ['over-capacity'],
  ],
  ['BF.CREATE k CAPACITY 100 ERROR 0.01 KEEP', numbered('item', 1000), []],
  ['BF.REBUILD k BEGIN', ['x'], ['unfinished']],
])('the concerns after %s and its adds', async (create, items, expected) => {
  const { client } = await startServer();
  const prefix = create.slice(0, 2);
  const concerns = async () =>
    (await client.map('FILTERHEALTH k')).concerns.map(([, name]) => name);
  await client.pipeline([create, [`${prefix}.INSERT`, 'k', 'ITEMS', ...items]]);
  expect(await concerns()).toEqual(expected);
  await client.call(`${prefix}.CLEAR k`);
  expect(await concerns()).not.toContain('full');
});

test('the advice for a saturated filter allows for the adds that it could not count', async () => {
  const { client } = await startServer();
  await client.pipeline([
    'BF.CREATE k CAPACITY 1000 ERROR 0.01 OVERFILL',
    ['BF.MADD', 'k', ...numbered('item', 7000)],
  ]);
  expect((await client.map('FILTERHEALTH k')).concerns[0].at(-1)).toMatch(/such as 1[2-6],000/);
});

test('many filters make one block for each metric', async () => {
  const { client, httpPort } = await startWithHttp({ 'http-max-filters': 600 });
  await client.pipeline(range(700, (key) => `BF.ADD k${key} x`));
  const { body } = await request(httpPort, '/metrics');
  expect(body.match(/^# TYPE bloomery_filter_(items|concern) /gm)).toHaveLength(2);
  expect(body.match(/^bloomery_filter_items\{/gm)).toHaveLength(600);
});

test('a scrape lists the largest filters, in many slices, and reads no array', async () => {
  const { client, httpPort, server } = await startWithHttp({
    'http-max-filters': 3,
    ...STEP_BY_STEP,
  });
  await client.pipeline(
    range(
      20_000,
      (key) => `BF.RESERVE k${key} 0.01 ${[7, 9000, 15_000].includes(key) ? 1000 + key : 10}`,
    ),
  );
  for (const { filter } of server.store.databases[0].entries)
    filter.array = new ByteArray(filter.array.length);
  const pausesBefore = server.store.slicer.pauses;
  const samples = await scrape(httpPort);
  expect([keysIn(samples), samples.bloomery_filters]).toEqual([['k15000', 'k9000', 'k7'], 20_000]);
  expect(server.store.slicer.pauses - pausesBefore).toBeGreaterThan(20);
});

test('keys may come and go during a scrape', async () => {
  const { client, httpPort } = await startWithHttp(STEP_BY_STEP);
  const fill = [...SAMPLE_FILTERS, ...range(1500, (key) => `BF.ADD k${key} x`)];
  let isDone = false;
  const scrapes = (async () => {
    for (let round = 0; round < 8; round++) expect((await scrape(httpPort)).bloomery_ready).toBe(1);
  })().finally(() => {
    isDone = true;
  });
  while (!isDone)
    for (const commands of [fill, ['SWAPDB 0 1', 'FLUSHALL']]) await client.pipeline(commands);
  await scrapes;
});

test('key names stay text, and stay different', async () => {
  const { client, httpPort } = await startWithHttp();
  const long = 'x'.repeat(300);
  const keys = [
    '<script>alert(1)</script>',
    'a"} 1\nfake\\',
    '\xff',
    '\xfe',
    'caf\xc3\xa9',
    `${long}1`,
    `${long}2`,
  ];
  await client.pipeline(keys.map((key) => ['BF.ADD', key, 'x']));
  const labels = keysIn(await scrape(httpPort));
  expect(new Set(labels).size).toBe(keys.length);
  expect(labels).toEqual(expect.arrayContaining(['a\\"} 1\\nfake\\\\', 'café', '\\"\\\\xff\\"']));
  const { body, headers } = await request(httpPort, `/?q=${encodeURIComponent('<script>')}`);
  expect(body.match(/<script>/g)).toHaveLength(1);
  expect(body).toContain('&#60;script&#62;alert(1)');
  expect(body).not.toContain('café');
  expect(headers['content-security-policy']).toMatch(/^default-src 'none'/);
});

test('with a password, the page and the metrics need it, and show only what the user may read', async () => {
  const { client, httpPort } = await startWithHttp({
    requirepass: 'se:same',
    user: 'app on >pw %R~mine* %W~secret* +@read',
  });
  await client.pipeline(['AUTH se:same', 'BF.ADD mine x', 'BF.ADD secret x']);
  for (const path of ['/', '/metrics']) {
    for (const auth of [undefined, 'app:wrong', ':', 'nobody:se:same'])
      expect((await request(httpPort, path, { auth })).status, `${path} as ${auth}`).toBe(401);
    expect((await request(httpPort, path, { auth: ':se:same' })).body).toContain('secret');
    const { body } = await request(httpPort, path, { auth: 'app:pw' });
    expect([body.includes('mine'), body.includes('secret')]).toEqual([true, false]);
  }
  expect((await request(httpPort, '/healthz')).status).toBe(200);
  expect((await client.call('ACL LOG'))[0]).toContain('http');
  await client.call('AUTH app pw');
  expect(JSON.stringify(await client.call('FILTERLIST'))).toMatch(/^(?!.*secret).*"mine"/);
});

test('a foreign Host, a write and a remote client in protected mode are refused', async () => {
  const { httpPort } = await startWithHttp({ 'http-hosts': 'filters.internal' });
  const statusOf = async (host, path = '/') =>
    (await request(httpPort, path, { headers: { host } })).status;
  for (const host of ['localhost:1', '127.0.0.1', '[::1]:80', 'Filters.Internal.:80'])
    expect(await statusOf(host), host).toBe(200);
  for (const host of [
    'evil.example',
    '127.0.0.1.evil.example',
    'localhost@evil.example',
    '192.0.2.1',
  ])
    expect([await statusOf(host), await statusOf(host, '/readyz')], host).toEqual([403, 403]);
  expect((await request(httpPort, '/', { method: 'POST' })).status).toBe(405);
  expect(await statusOf('localhost', '/other')).toBe(404);

  // The connections stay on loopback; only the address that the server sees is changed.
  const remote = vi
    .spyOn(net.Socket.prototype, '_getpeername')
    .mockReturnValue({ address: '192.0.2.1', port: 1 });
  onTestFinished(() => remote.mockRestore());
  expect([await statusOf('192.0.2.9'), await statusOf('192.0.2.9', '/readyz')]).toEqual([403, 200]);
});

test('a replica without its primary is alive, and not ready', async () => {
  const [primary, httpPort] = [await startServer(), await freePort()];
  const replica = await startReplica(primary.port, { 'http-port': httpPort });
  expect((await request(httpPort, '/readyz')).status).toBe(200);
  primary.stop();
  await expect
    .poll(() => request(httpPort, '/readyz'))
    .toMatchObject({ status: 503, body: expect.stringContaining('MASTERDOWN') });
  expect((await request(httpPort, '/healthz')).status).toBe(200);
  expect(await scrape(httpPort)).toMatchObject({
    bloomery_ready: 0,
    bloomery_replication_link_up: 0,
  });
  expect((await request(httpPort, '/')).body).toContain('the link to the primary is down');
  const { stdout } = await bloomery(['info', '--url', `redis://127.0.0.1:${replica.port}`]);
  expect(stdout).toContain('! Lookups fail: the link to the primary is down');
});

test('the log warns once of each concern, and of only so many filters', async () => {
  const { client, server } = await startServer();
  const warnings = () => server.logger.warning.mock.calls.flat();
  const review = async () => {
    server.filterWarnings.review();
    server.store.slicer.finish();
  };
  await client.pipeline([
    'BF.RESERVE fine 0.01 1000',
    'BF.CREATE over CAPACITY 100 ERROR 0.01 OVERFILL',
    'BF.RESERVE full 0.01 50 NONSCALING',
  ]);
  for (let first = 0; first < 200; first += 20) {
    await client.pipeline(
      ['fine', 'over', 'full', 'grown'].map((key) => [
        'BF.MADD',
        key,
        ...numbered('item', 20, first),
      ]),
    );
    await review();
  }
  await client.call('BF.MADD grown', numbered('more', 5000));
  await review();
  expect(
    warnings()
      .map((line) => line.replace(/ in database 0: (\S+ \S+ \S+).*/, ' $1'))
      .sort(),
  ).toEqual([
    'filter full It refuses adds,',
    'filter grown It has grown',
    'filter grown It has outgrown',
    'filter over Its false-positive rate',
  ]);
  await client.pipeline([
    'MULTI',
    ...range(120, (key) => `BF.INSERT k${key} CAPACITY 1 ITEMS a b c`),
    'EXEC',
  ]);
  await expect.poll(() => warnings().at(-1)).toMatch(/^20 more filters need attention/);
});

test('bloomery info shows first what needs attention, and what to do', async () => {
  const { client, port } = await startServer();
  await client.pipeline([
    'BF.RESERVE large 0.01 100000',
    ['BF.MADD', 'grown\x1b[2J', ...numbered('item', 5000)],
    'CF.ADD c x',
    'CF.REBUILD c BEGIN',
  ]);
  const info = (...args) => bloomery(['info', '--url', `redis://127.0.0.1:${port}`, ...args]);
  const { stdout } = await info();
  expect(stdout).toMatch(
    /Persistence +Every write is logged.*3 filters\. 1 needs attention.*\ngrown\\u001b\[2J .*6 layers.*bloomery rebuild.*\nc .*rebuild is under way.*\nlarge /s,
  );
  const json = JSON.parse((await info('--json', '--match', '[cl]*', '--count', '1')).stdout);
  expect(json).toMatchObject({
    server: { role: 'master', bloomery_ready: 1 },
    total: 2,
    filters: [{ key: 'c', askedRate: null, rebuiltItems: 0 }],
  });
  expect(JSON.parse((await info('large', '--json')).stdout)).toMatchObject({
    capacity: 100_000,
    askedRate: 0.01,
    concerns: [],
  });
  expect(await info('missing')).toMatchObject({
    code: 1,
    stderr: 'bloomery: there is no key missing\n',
  });
});
