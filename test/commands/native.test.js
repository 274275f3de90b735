import { expect, test } from 'vitest';
import { BIT_LAYOUTS } from '../support/filters.js';
import { numbered } from '../support/random.js';
import { dumpAll, expectTranscript, manualClock, startServer } from '../support/server.js';
import { SAMPLE_FILTERS } from '../support/workload.js';

test('our own options are checked strictly', async () => {
  const { client } = await startServer({}, { clock: manualClock() });
  await expectTranscript(
    client,
    `
    BF.CREATE k CAP 10                         => -ERR unknown option 'CAP'
    BF.CREATE k CAPACITY                       => -ERR CAPACITY needs a value
    BF.CREATE k CAPACITY 1 CAPACITY 2          => -ERR CAPACITY is given twice
    BF.CREATE k CAPACITY 0                     => -ERR CAPACITY must be an integer from 1...
    BF.CREATE k ERROR 1                        => -ERR ERROR must be a number...
    BF.CREATE k CAPACITY 9 ERROR 0.1 BITS 64   => -ERR ERROR and BITS cannot be used together
    BF.CREATE k BITS 64                        => -ERR BITS needs CAPACITY or HASHES...
    BF.CREATE k NONSCALING OVERFILL            => -ERR NONSCALING and OVERFILL cannot be used together
    BF.CREATE k WINDOW 5 EXPANSION 2           => -ERR EXPANSION and WINDOW cannot be used together
    BF.CREATE k KEEP LAYOUT counting           => -ERR a rolling filter cannot use the counting layout
    BF.CREATE k LAYOUT round                   => -ERR unknown layout 'round': choose from classic...
    BF.CREATE k STRIDE 1                       => -ERR the classic layout has no windows...
    BF.CREATE k LAYOUT block64 STRIDE 9        => -ERR the stride must be at most the window's 8 bytes
    BF.CREATE k LAYOUT block32 HASHES 33       => -ERR the block32 layout takes at most 32 hashes
    BF.CREATE k LAYOUT guava SEED 1            => -ERR a guava filter has a fixed size...
    BF.CREATE k LAYOUT block32 ERROR 1e-5      => -ERR the block32 layout cannot sensibly reach that error rate: use multiblock32...
    BF.CREATE k CAPACITY 1099511627776         => -ERR that capacity and error rate need more than...
    BF.CREATE k CAPACITY 100000000000          => -OOM...
    CF.CREATE k CAPACITY 10                    => -ERR CF.CREATE needs ERROR
    CF.CREATE k CAPACITY 10 ERROR 1e-12        => -ERR a cuckoo filter's error rate cannot be below...
    DBSIZE                                     => 0
    BF.CREATE k EX 100                         => OK
    TTL k                                      => 100
    TYPE k                                     => BMYbloom-
    BF.CREATE k                                => -ERR item exists
    BF.DEL k x                                 => -ERR a classic filter cannot delete or count: only one with LAYOUT counting...
    BF.COUNT k x                               => -ERR a classic filter cannot delete or count...
    BF.EXPORT k GUAVA                          => -ERR a classic filter cannot be exported...
    BF.ADVANCE k 1                             => -ERR BF.ADVANCE is only for the log and for replicas
  `,
  );
});

test.each([...BIT_LAYOUTS, 'counting'])(
  'BF.PLAN, BF.STATS and bf-default-layout agree on %s',
  async (layout) => {
    const { client } = await startServer({ 'bf-default-layout': layout });
    const plan = await client.map('BF.PLAN CAPACITY 5000 ERROR 0.01 NONSCALING');
    expect((await client.info()).used_memory).toBe('0');
    await client.call(
      layout === 'classic'
        ? 'BF.CREATE k CAPACITY 5000 NONSCALING'
        : 'BF.RESERVE k 0.01 5000 NONSCALING',
    );
    await client.call('BF.MADD k', numbered('item', 5000));
    await client.call('BF.MEXISTS k item1 item2 other');
    const stats = await client.map('BF.STATS k');
    expect(stats).toMatchObject({
      layout,
      bits: plan.bits,
      hashes: plan.hashes,
      bytes: plan.bytes,
      layers: 1,
      capacity: 5000,
      error: '0.01',
      lookups: 3,
      hits: 2,
    });
    expect(Number(plan.error)).toBeLessThan(0.01);
    expect(stats['estimated-error'] / plan.error).toBeCloseTo(1, 0.8);
  },
);

test('a filter sized by BITS overfills unless told otherwise, and a SEED changes its bits', async () => {
  const { client } = await startServer();
  const items = numbered('item', 30);
  await client.pipeline([
    'BF.CREATE a CAPACITY 10 BITS 1000',
    'BF.CREATE b CAPACITY 10 BITS 1000 SEED 1',
    'BF.CREATE c CAPACITY 10 BITS 1000 NONSCALING',
  ]);
  const replies = await client.pipeline(['a', 'b', 'c'].map((key) => ['BF.MADD', key, ...items]));
  expect(replies.map((reply) => reply.length)).toEqual([30, 30, 11]);
  expect(await client.call('BF.SCANDUMP a 1')).not.toEqual(await client.call('BF.SCANDUMP b 1'));
  expect(await client.call('BF.MERGE UNION d a b')).toBe(
    '-ERR the filters cannot be merged: their seeds differ',
  );
});

test.each([
  'BF.RESERVE $ 0.0001 100000',
  ...[...BIT_LAYOUTS.slice(3), 'counting'].map(
    (layout) => `BF.CREATE $ CAPACITY 100001 ERROR 0.0001 LAYOUT ${layout}`,
  ),
])('set operations on %s', async (template) => {
  const { client } = await startServer({}, { clock: manualClock() });
  const [left, both, right] = ['left', 'both', 'right'].map((name) => numbered(name, 500));
  await client.pipeline([
    ...['a', 'b', 'all'].map((key) => template.replace('$', key)),
    'EXPIRE a 100',
  ]);
  await client.pipeline([
    ['BF.MADD', 'a', ...left, ...both],
    ['BF.MADD', 'b', ...both, ...right],
    ['BF.MADD', 'all', ...left, ...both, ...both, ...right],
  ]);
  await expectTranscript(
    client,
    `
    BF.COMPARE a b              => ["compatible", 1, "equal", 0, "subset", 0, "superset", 0]
    BF.MERGE INTERSECT common a b => OK
    BF.COMPARE common b         => ["compatible", 1, "equal", 0, "subset", 1, "superset", 0]
    BF.MERGE UNION a b a        => OK
    BF.COMPARE a all            => ["compatible", 1, "equal", 1, "subset", 1, "superset", 1]
    TTL a                       => 100
    BF.CLEAR b                  => OK
    BF.CARD b                   => 0
    BF.COMPARE a b              => ["compatible", 1, "equal", 0, "subset", 0, "superset", 1]
  `,
  );
  expect(new Set(await client.call('BF.MEXISTS common', both))).toEqual(new Set([1]));
  expect(new Set(await client.call('BF.MEXISTS common', left, right))).toEqual(new Set([0]));
  expect((await client.map('BF.STATS a'))['estimated-items'] / 1500).toBeCloseTo(1, 1.5);
});

test('grown chains unite, but do not intersect', async () => {
  const { client } = await startServer();
  const [many, few] = [numbered('many', 500), numbered('few', 50)];
  await client.pipeline([
    ['BF.MADD', 'grown', ...many],
    ['BF.MADD', 'small', ...few],
    'BF.RESERVE other 0.1 5',
    'CF.ADD cuckoo x',
  ]);
  await expectTranscript(
    client,
    `
    BF.MERGE INTERSECT x grown small => -ERR the filters cannot be intersected: one has grown...
    BF.MERGE UNION x grown other     => -ERR the filters cannot be merged: their geometry differs...
    BF.MERGE UNION x grown none      => -ERR not found
    BF.MERGE UNION cuckoo grown      => -WRONGTYPE...
    BF.COMPARE grown other           => ["compatible", 0, "equal", 0, "subset", 0, "superset", 0]
    BF.MERGE UNION small small grown => OK
    BF.COMPARE grown small           => ["compatible", 1, "equal", 0, "subset", 1, "superset", 0]
    BF.CLEAR grown                   => OK
    BF.INFO grown FILTERS            => [1]
    EXISTS x                         => 0
  `,
  );
  expect(await client.call('BF.MEXISTS small', many, few)).not.toContain(0);
});

test('BF.MATCH', async () => {
  const { client } = await startServer();
  await client.pipeline(['BF.MADD staff ann bob', 'BF.MADD guests cy', 'BF.MADD banned bob']);
  await expectTranscript(
    client,
    `
    BF.MATCH ann ALLOW staff DENY banned          => 1
    BF.MATCH bob ALLOW staff DENY banned          => 0
    BF.MATCH cy ALLOW staff                       => 0
    BF.MATCH cy ALLOW staff ALLOW guests          => 1
    BF.MATCH cy DENY banned                       => 1
    BF.MATCH bob DENY banned DENY lost            => -ERR not found
    BF.MATCH bob staff                            => -ERR expected ALLOW key or DENY key
    COMMAND GETKEYS BF.MATCH x ALLOW a DENY b     => ["a", "b"]
  `,
  );
});

test('counting filters and cuckoo filters delete, and merges are all or nothing', async () => {
  const { client } = await startServer();
  await client.pipeline(
    ['a', 'b'].map((key) => `CF.CREATE ${key} CAPACITY 100 ERROR 0.001 NONSCALING`),
  );
  await client.pipeline([
    ['CF.INSERT', 'a', 'ITEMS', ...numbered('a', 100)],
    ['CF.INSERT', 'b', 'ITEMS', ...numbered('b', 100)],
  ]);
  const before = await dumpAll(client);
  await expectTranscript(
    client,
    `
    CF.MERGE UNION a a b         => -ERR the filters cannot be merged: the union is full...
    CF.MERGE SUBTRACT a a b      => -ERR the filters cannot be subtracted...
  `,
  );
  expect(await dumpAll(client)).toEqual(before);
  await expectTranscript(
    client,
    `
    CF.CLEAR b                   => OK
    CF.INSERT b ITEMS a1 a2      => [1, 1]
    CF.COMPARE b a               => ["compatible", 1, "equal", 0, "subset", 1, "superset", 0]
    CF.MERGE SUBTRACT a a b      => OK
    CF.MDEL a a1 a3 a3           => [0, 1, 0]
    CF.STATS a                   => fingerprint-bits,13,bucket-size,4,slots,152,bytes,247,layers,1,capacity,100,items,97...
    BF.CREATE n LAYOUT counting  => OK
    BF.MADD n x x y              => [1, 0, 1]
    BF.COUNT n x                 => 2
    BF.DEL n x y y               => [1, 1, 0]
    BF.MEXISTS n x y             => [1, 0]
    BF.CARD n                    => 1
  `,
  );
});

test('SCANDUMP, LOADCHUNK and COPY carry every kind of filter', async () => {
  const [from, to] = [await startServer(), await startServer()];
  await from.client.pipeline(SAMPLE_FILTERS);
  for (const key of await from.client.call('KEYS *')) {
    const type = await from.client.call('TYPE', key);
    const prefix = /CF|cuckoo/.test(type) ? 'CF' : /kmer/.test(type) ? 'KMER' : 'BF';
    const scan = (cursor) => from.client.call(`${prefix}.SCANDUMP`, key, cursor);
    for (let [cursor, data] = await scan(0); cursor !== 0; [cursor, data] = await scan(cursor)) {
      expect(await to.client.call(`${prefix}.LOADCHUNK loaded`, cursor, data)).toBe('OK');
    }
    await to.client.pipeline([['COPY', 'loaded', key], 'DEL loaded']);
  }
  expect(await dumpAll(to.client)).toEqual(await dumpAll(from.client));
});
