import fs from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createGuard } from '../../index.ts';
import { connect } from '../support/client.js';
import { isUsable, LONG, LONG_LEASES, mirrorOf } from '../support/mirrors.js';
import { freePort } from '../support/process.js';
import { numbered } from '../support/random.js';
import { startReplica } from '../support/replication.js';
import { fixture, startServer, stopTime, temporaryDirectory } from '../support/server.js';

const STALE = expect.stringMatching(/^-STALE/);
const UNCLAIMED = expect.stringMatching(/^-UNCLAIMED/);

describe.each(['', ' LAYOUT multiblock64 AS folded', ' LAYOUT fuse', ' PARTS 3'])(
  'a followed filter%s',
  (options) => {
    async function start(settings) {
      const clock = stopTime();
      const started = await startServer({ ...LONG_LEASES, ...settings }, { clock });
      const { client } = started;
      const step = (line) => client.call(`FILTERSOURCE k ${line}`);
      const vouch = async (position = 'p', token = 't') =>
        step(`VOUCH ${token} ${await step(`MARK ${token}`)} ${position}`);
      const id = await client.call(`BF.REBUILD k BEGIN CAPACITY 99 ERROR 1e-6 FOLLOWED${options}`);
      await client.pipeline([`BF.REBUILD k ADD ${id} a`, `BF.REBUILD k COMMIT ${id}`]);
      const lookUp = (other = client) => other.call('BF.MEXISTS k a b');
      expect([await lookUp(), await step('CLAIM t db AUDIT')]).toEqual([STALE, [null]]);
      expect([await lookUp(), await vouch(), await lookUp()]).toEqual([STALE, 'OK', [1, 0]]);
      return { ...started, clock, step, vouch, lookUp };
    }

    test('is fresh until the bound has passed since the mark, however late the vouch came', async () => {
      const { client, clock, step, vouch, lookUp } = await start();
      const mark = await step('MARK t');
      clock.nowMs += 900;
      expect([await step(`VOUCH t ${mark} p`), await lookUp()]).toEqual(['OK', [1, 0]]);
      clock.nowMs += 100;
      expect(await client.pipeline(['BF.EXISTS k b', 'BF.EXISTS k c', 'BF.ADD k c'])).toEqual([
        STALE,
        STALE,
        1,
      ]);
      if (!options.includes('PARTS'))
        expect(await client.call('BF.MATCH b ALLOW k')).toEqual(STALE);
      expect([await step(`VOUCH t ${mark} p`), await lookUp()]).toEqual(['OK', STALE]);
      expect([await vouch(), await lookUp(), await step('SUSPEND t lost')]).toEqual([
        'OK',
        [1, 0],
        'OK',
      ]);
      expect([await lookUp(), await step('CLAIM t db')]).toEqual([
        expect.stringMatching(/^-STALE.*lost$/),
        [null],
      ]);
    });

    test('has one follower at a time, and one that was replaced is refused', async () => {
      const { clock, step, vouch } = await start();
      const mark = await step('MARK t');
      expect(await step('CLAIM u db')).toMatch(/^-CLAIMED/);
      clock.nowMs += 3000;
      expect(await step('CLAIM u db')).toEqual(['p']);
      expect(await step(`VOUCH t ${mark} q`)).toEqual(UNCLAIMED);
      expect(await step(`VOUCH u ${mark} q`)).toMatch(/no mark of this claim/);
      expect([await vouch('q', 'u'), await step('RELEASE u'), await step('CLAIM t db')]).toEqual([
        'OK',
        'OK',
        ['q'],
      ]);
    });

    test.each(['log', 'snapshot', 'promotion'])(
      'keeps its position but not its deadline through a %s',
      async (way) => {
        const { client, port, dir, stop, lookUp } = await start({
          appendonly: way === 'log' ? 'yes' : 'no',
        });
        let next;
        if (way === 'promotion') {
          next = await startReplica(port);
          expect(await lookUp(next.client)).toEqual(STALE);
          await next.client.call('REPLICAOF NO ONE');
        } else {
          if (way === 'snapshot') await client.call('SAVE');
          stop();
          next = await startServer({ dir });
        }
        expect(
          await next.client.pipeline([
            'BF.EXISTS k b',
            'FILTERSOURCE k MARK t',
            'FILTERSOURCE k CLAIM u db',
          ]),
        ).toEqual([STALE, UNCLAIMED, ['p']]);
      },
    );

    test("stays fresh through its follower's rebuild, but not through another's", async () => {
      const { client, step, lookUp } = await start();
      for (const isOwn of [true, false]) {
        const id = await client.call('BF.REBUILD k BEGIN');
        if (isOwn) await step(`REBUILD t ${id}`);
        await client.pipeline([`BF.REBUILD k ADD ${id} a`, `BF.REBUILD k COMMIT ${id}`]);
        expect([await lookUp(), await step('CLAIM t db')]).toEqual([
          isOwn ? [1, 0] : STALE,
          [null],
        ]);
      }
    });

    test('is stale after a CLEAR, and cannot be replaced by a filter without a source', async () => {
      const { client, step, lookUp } = await start();
      await client.call(`BF.CREATE other CAPACITY 9${options.includes('PARTS') ? options : ''}`);
      expect(await client.call('RENAME other k')).toMatch(/FOLLOWED/);
      if (options.includes('fuse')) return;
      expect([await client.call('BF.CLEAR k'), await lookUp()]).toEqual(['OK', STALE]);
      expect(await step('CLAIM t db')).toEqual([null]);
    });

    test('gives its deadline to a guard, a leased replica and a mirror', async () => {
      const started = await start();
      const { port, clock, vouch, lookUp } = started;
      const guard = await createGuard({
        url: `redis://127.0.0.1:${port}`,
        key: 'k',
        timeoutMs: 120_000,
      });
      onTestFinished(() => guard.close());
      const replica = await startReplica(port, { 'replica-lease-ms': 60_000, ...LONG_LEASES });
      const { mirror } = options.includes('PARTS') ? {} : await mirrorOf(started, LONG);
      if (mirror) await isUsable(mirror);
      const seen = async () => [
        await guard.mayExist('b'),
        await lookUp(replica.client),
        mirror?.has('b'),
      ];
      const fresh = [false, [1, 0], mirror && false];
      await expect.poll(seen).toEqual(fresh);
      clock.nowMs += 1000;
      expect(await seen()).toEqual([true, STALE, mirror && true]);
      await vouch();
      await expect.poll(seen).toEqual(fresh);
    });

    test('keeps a small sample of its zeros, and only for a follower that audits', async () => {
      const { client, step } = await start();
      expect(await step('SAMPLE t')).toEqual(['b']);
      await client.call('BF.MEXISTS k', numbered('z', 500));
      expect(await step('SAMPLE t')).toHaveLength(32);
      await client.pipeline(['FILTERSOURCE k CLAIM t db', 'BF.EXISTS k b']);
      expect(await step('SAMPLE t')).toEqual([]);
    });
  },
);

test('a client that caches replies is told to drop those of a followed filter', async () => {
  const { client, port } = await startServer({}, { clock: stopTime() });
  await client.pipeline(['BF.CREATE k CAPACITY 9 FOLLOWED', 'FILTERSOURCE k CLAIM t db']);
  await client.call(`FILTERSOURCE k VOUCH t ${await client.call('FILTERSOURCE k MARK t')} p`);
  const listener = await connect(port);
  const id = await listener.call('CLIENT ID');
  await listener.call('SUBSCRIBE __redis__:invalidate');
  expect(await client.pipeline([`CLIENT TRACKING ON REDIRECT ${id}`, 'BF.EXISTS k b'])).toEqual([
    'OK',
    0,
  ]);
  expect(await listener.call('PING')).toEqual(['message', '__redis__:invalidate', ['k']]);
});

test('the metrics show the source, the lag and the audits', async () => {
  const [clock, port] = [stopTime(), await freePort()];
  const { client } = await startServer({ 'http-port': port }, { clock });
  await client.pipeline([
    'BF.CREATE k CAPACITY 9 FOLLOWED',
    'FILTERSOURCE k CLAIM t shop',
    'FILTERSOURCE k AUDITED t 5 2',
  ]);
  await client.call(`FILTERSOURCE k VOUCH t ${await client.call('FILTERSOURCE k MARK t')} p`);
  clock.nowMs += 2000;
  const metrics = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  for (const line of [
    /_source\{.*source="shop"\} 1/,
    /filter_lag_seconds\{.*\} 2/,
    /_audited_total\{.*\} 5/,
    /_hidden_rows_total\{.*\} 2/,
    /concern="stale"\} 1/,
  ])
    expect(metrics).toMatch(line);
});

test('bad steps and options are refused', async () => {
  const { client } = await startServer();
  await client.pipeline(['BF.CREATE k CAPACITY 9 FOLLOWED', 'BF.ADD plain a']);
  const refusals = {
    'FILTERSOURCE plain CLAIM t db': /not created with FOLLOWED/,
    'FILTERSOURCE none CLAIM t db': /not found/,
    'FILTERSOURCE k SET {}': /unknown step/,
    'FILTERSOURCE k CLAIM t db MAXLAG 1': /MAXLAG/,
    [`FILTERSOURCE k CLAIM t ${'x'.repeat(1025)}`]: /limited to 1024/,
    'FILTERSOURCE k VOUCH t 1': /wrong number/,
    'BF.CREATE w CAPACITY 9 WINDOW 9 FOLLOWED': /FOLLOWED/,
    'BF.CREATE w CAPACITY 9 LAYOUT counting FOLLOWED': /FOLLOWED/,
    'COPY plain k REPLACE': /FOLLOWED/,
  };
  for (const [line, error] of Object.entries(refusals))
    expect(await client.call(line), line).toMatch(error);
});

test.each(['snapshot', 'log'])('version 1 of sources opens whole, from a %s', async (name) => {
  const dir = temporaryDirectory();
  fs.cpSync(fixture(`formats/v1-sources/${name}`), dir, { recursive: true });
  const { client } = await startServer({ dir }, { clock: stopTime() });
  for (const key of ['plain', 'parts', 'fuse']) {
    const step = (line) => client.call(`FILTERSOURCE ${key} ${line}`);
    expect([await client.call(`BF.EXISTS ${key} 8`), await step('CLAIM t db')]).toEqual([
      STALE,
      ['here'],
    ]);
    await step(`VOUCH t ${await step('MARK t')} there`);
    expect(await client.call(`BF.MEXISTS ${key} 007 8`)).toEqual([1, 0]);
  }
});
