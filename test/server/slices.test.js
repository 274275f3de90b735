// Long commands run in slices, and still look atomic.

import { describe, expect, test, vi } from 'vitest';
import { createMirror } from '../../index.ts';
import { STEP_BYTES } from '../../kernel/index.ts';
import { connect } from '../support/client.js';
import { isUsable, LONG, LONG_LEASES, mirrorOf } from '../support/mirrors.js';
import { numbered, range, seeded } from '../support/random.js';
import { NO_PINGS, startReplica } from '../support/replication.js';
import { randomSequence } from '../support/sequences.js';
import { backgroundSaveEnded, manualClock, startServer } from '../support/server.js';
import { holdSlices, leaveWaiting, STEP_BY_STEP } from '../support/slices.js';
import { stateOf } from '../support/state.js';

const MANY = numbered('item', 20_000);
const BLOOMS = ['a', 'b'].flatMap((key) => [
  `BF.RESERVE ${key} 0.01 1500000`,
  `BF.ADD ${key} in-${key}`,
]);
/** The 2 MB of one of those, or of a layer below. */
const ARRAY_STEPS = Math.floor(2e6 / STEP_BYTES);
const TWO_LAYERS = ['CF.RESERVE a 2000000', 'CF.INSERT a ITEMS x x x x x'];
const CUCKOOS = ['a', 'b'].flatMap((key) => [
  `CF.CREATE ${key} CAPACITY 40000 ERROR 0.01`,
  ['CF.INSERT', key, 'ITEMS', ...numbered(key, 20_000)],
]);
const COUNTING = ['BF.CREATE a CAPACITY 30000 LAYOUT counting', ['BF.MADD', 'a', ...MANY]];
const KMERS = ['KMER.RESERVE a 0.01 1000000'];
const SEQUENCE = randomSequence(seeded(1), 100_000);
const KEYS = range(5000, (key) => `BF.RESERVE k${key} 0.1 1`);

/** The set-up, the command, and the fewest pauses that its work needs. */
const LONG_COMMANDS = {
  'BF.MERGE in place': [BLOOMS, 'BF.MERGE UNION a a b', 2 * ARRAY_STEPS],
  'BF.MERGE to a new key': [BLOOMS, 'BF.MERGE INTERSECT c a b', 3 * ARRAY_STEPS],
  'BF.COMPARE': [BLOOMS, 'BF.COMPARE a a', ARRAY_STEPS],
  'BF.STATS': [BLOOMS, 'BF.STATS a', ARRAY_STEPS],
  COPY: [BLOOMS, 'COPY a b DB 3', ARRAY_STEPS],
  'BF.LOADCHUNK': [BLOOMS, ['BF.LOADCHUNK', 'a', 2_000_001, 'x'.repeat(2e6)], ARRAY_STEPS],
  'BF.MADD to a new key': [[], ['BF.MADD', 'a', ...MANY], 20],
  'BF.MADD that fills a filter': [
    ['BF.RESERVE a 0.01 9000 NONSCALING'],
    ['BF.MADD', 'a', ...MANY],
    8,
  ],
  'BF.MADD that grows a filter often': [
    ['BF.CREATE a CAPACITY 10 LAYOUT block512 EXPANSION 1'],
    ['BF.MADD', 'a', ...MANY.slice(0, 500)],
    6,
  ],
  'BF.MEXISTS': [COUNTING, ['BF.MEXISTS', 'a', ...MANY], 4],
  'BF.DEL': [COUNTING, ['BF.DEL', 'a', ...MANY], 16],
  'CF.INSERT into a full filter': [
    ['CF.CREATE a CAPACITY 100 ERROR 0.01 NONSCALING'],
    ['CF.INSERT', 'a', 'ITEMS', ...MANY.slice(0, 1000)],
    14,
  ],
  'CF.DEL that compacts': [TWO_LAYERS, 'CF.DEL a x', ARRAY_STEPS],
  'CF.MDEL that compacts': [TWO_LAYERS, 'CF.MDEL a y x x', ARRAY_STEPS],
  'CF.COMPACT': [TWO_LAYERS, 'CF.COMPACT a', ARRAY_STEPS],
  'CF.STATS': [TWO_LAYERS, 'CF.STATS a', 2 * ARRAY_STEPS],
  'CF.MERGE': [CUCKOOS, 'CF.MERGE UNION c a b', 10],
  'CF.COMPARE': [CUCKOOS, 'CF.COMPARE a b', 40],
  'KMER.ADD': [KMERS, ['KMER.ADD', 'a', SEQUENCE, 'GATTACA'], 10],
  'KMER.QUERY': [KMERS, ['KMER.QUERY', 'a', SEQUENCE], 10],
  'KMER.HITS': [KMERS, ['KMER.HITS', 'a', SEQUENCE], 10],
  KEYS: [KEYS, 'KEYS k1*', 4],
  FLUSHALL: [KEYS, 'FLUSHALL', 15],
};

test.each(Object.entries(LONG_COMMANDS))(
  '%s lets others in, and ends as it does in one go, in the log too',
  async (_, [setUp, command, pauses]) => {
    const sliced = await startServer({ save: '', ...STEP_BY_STEP });
    const whole = await startServer({ save: '', appendonly: 'no' });
    for (const { client } of [sliced, whole]) await client.pipeline(['BF.ADD other x', ...setUp]);
    const { slicer } = sliced.server.store;
    const [before, resume] = [slicer.pauses, holdSlices(sliced.server)];
    const { replies } = await leaveWaiting(sliced, command, 'PING');
    expect(await sliced.client.call('BF.EXISTS other y')).toBe(0);
    resume();

    const [, , [reply]] = await whole.client.pipeline(['MULTI', command, 'EXEC']);
    expect(await replies).toEqual([reply, 'PONG']);
    expect(slicer.pauses - before).toBeGreaterThanOrEqual(pauses);
    sliced.stop();
    const restarted = await startServer({ dir: sliced.dir });
    for (const { server } of [sliced, restarted]) expect(isSame(server, whole.server)).toBe(true);
  },
);

function isSame(...servers) {
  const [one, other] = servers.map(({ store }) => [...stateOf(store)].sort().join());
  return one === other;
}

describe('while a merge runs', () => {
  async function startMerge(settings = {}, options = {}, ...setUp) {
    const started = await startServer({ save: '', ...STEP_BY_STEP, ...settings }, options);
    await started.client.pipeline([...BLOOMS, ...setUp]);
    const resume = holdSlices(started.server);
    const { replies } = await leaveWaiting(started, 'BF.MERGE UNION a a b');
    return { ...started, finish: () => resume() ?? replies };
  }

  test('those who need its keys wait, in order, and readers of a source do not', async () => {
    const merging = await startMerge();
    const { client, finish } = merging;
    const served = [
      'BF.EXISTS b in-b',
      'BF.ADD c x',
      'SELECT 1',
      'BF.ADD a x',
      'SELECT 0',
      'DBSIZE',
    ];
    expect(await client.pipeline(served)).toEqual([1, 1, 'OK', 1, 'OK', 3]);
    const waiting = [];
    for (const commands of [
      ['BF.EXISTS a in-b'],
      ['BF.ADD b late'],
      ['BF.EXISTS b late'],
      ['MULTI', 'BF.EXISTS a late', 'RENAME c d', 'EXEC'],
      ['EXISTS c'],
      ['SELECT 2', 'BF.ADD x y', 'COPY x a DB 0 REPLACE'],
      ['BF.EXISTS a y'],
    ])
      waiting.push((await leaveWaiting(merging, ...commands)).replies);
    expect(await client.info('clients')).toMatchObject({
      blocked_clients: '7',
      sliced_clients: '1',
    });
    expect(await finish()).toEqual(['OK']);
    expect((await Promise.all(waiting)).map((replies) => replies.at(-1))).toEqual([
      1,
      1,
      1,
      [0, 'OK'],
      0,
      1,
      1,
    ]);
  });

  test('a flush waits for it, and holds up no lookup', async () => {
    const merging = await startMerge({}, {}, 'BF.ADD other x');
    const { replies } = await leaveWaiting(merging, 'FLUSHALL', 'DBSIZE');
    expect(await merging.client.call('BF.EXISTS other x')).toBe(1);
    await merging.finish();
    expect(await replies).toEqual(['OK', 0]);
    expect(merging.server.store.heap.usedBytes).toBe(0);
  });

  test.each(['SAVE', 'BGSAVE', 'a save rule', 'a new replica'])(
    'the snapshot for %s holds all of it',
    async (cause) => {
      const merging = await startMerge({ appendonly: 'no', save: '1 1' }, { clock: manualClock() });
      const { server, client } = merging;
      const replica = cause === 'a new replica' && startReplica(merging.port);
      if (cause === 'a save rule') server.persistence.scheduled = 'save rule';
      else if (!replica) await leaveWaiting(merging, cause);
      await expect.poll(() => server.store.locks.waiting).toBe(1);
      expect(server.persistence.saver.job).toBeUndefined();
      await merging.finish();
      await expect.poll(() => server.persistence.saver.saves).toBe(1);
      await backgroundSaveEnded(client);
      if (replica) expect(isSame((await replica).server, server)).toBe(true);
      merging.stop();
      expect(isSame((await startServer({ dir: merging.dir })).server, server)).toBe(true);
    },
  );

  test('its keys do not expire', async () => {
    const clock = manualClock();
    const merging = await startMerge({}, { clock }, 'PEXPIRE b 10', 'PEXPIRE a 15');
    const { server, client, dir } = merging;
    clock.nowMs += 20;
    server.store.expireDue(1);
    expect(await client.call('EXISTS b')).toBe(0);
    expect(await merging.finish()).toEqual(['OK']);
    expect(await client.pipeline(['EXISTS a b', 'BF.ADD a new', 'DBSIZE'])).toEqual([0, 1, 1]);
    merging.stop();
    expect(isSame((await startServer({ dir }, { clock })).server, server)).toBe(true);
  });

  test('stopping the server finishes it first', async () => {
    const { server, dir } = await startMerge({ appendonly: 'no' });
    server.shutDown({ save: true });
    expect(await (await startServer({ dir })).client.call('BF.MEXISTS a in-a in-b')).toEqual([
      1, 1,
    ]);
  });

  test('a mirror gets its copy afterwards', async () => {
    const { server, port, finish } = await startMerge();
    const opening = createMirror({ url: `redis://127.0.0.1:${port}`, key: 'a' });
    await expect.poll(() => server.store.locks.waiting).toBeGreaterThan(0);
    await finish();
    const mirror = await opening;
    await expect.poll(() => mirror.has('never')).toBe(false);
    expect(mirror.has('in-b')).toBe(true);
    await mirror.close();
  });
});

test('a long add to a key that has just expired makes a new filter, in the log too', async () => {
  const clock = manualClock();
  const { client, server, dir, stop } = await startServer({ save: '' }, { clock });
  await client.pipeline(['BF.ADD a old', 'PEXPIRE a 10']);
  clock.nowMs += 20;
  // So that nothing before the add deletes the key.
  vi.spyOn(server.store, 'expireDue').mockReturnValue();
  vi.spyOn(server.commands.named('bf.madd'), 'isLong').mockReturnValueOnce(true);
  await client.call('BF.MADD a new');
  stop();
  expect(isSame((await startServer({ dir }, { clock })).server, server)).toBe(true);
});

test('INFO in the middle of a batch does not leave its totals wrong', async () => {
  const started = await startServer(STEP_BY_STEP);
  const resume = holdSlices(started.server);
  const { replies } = await leaveWaiting(started, ['BF.MADD', 'a', ...MANY]);
  await started.client.info('bf');
  resume();
  await replies;
  expect((await started.client.info('bf')).bf_bloom_num_items_across_objects).toBe(
    String(await started.client.call('BF.CARD a')),
  );
});

test('a message does not land inside a reply that is half written', async () => {
  const started = await startServer(STEP_BY_STEP);
  await started.client.pipeline(COUNTING);
  const resume = holdSlices(started.server);
  const { replies, client } = await leaveWaiting(started, 'HELLO 3', 'SUBSCRIBE news', [
    'BF.MEXISTS',
    'a',
    ...MANY,
  ]);
  await started.client.call('PUBLISH news hello');
  resume();
  expect((await replies)[2]).toEqual(MANY.map(() => 1));
  expect(await client.read()).toEqual(['message', 'news', 'hello']);
});

test('a replica applies a long write in slices, and counts it in its offset only at the end', async () => {
  const primary = await startServer(NO_PINGS);
  await primary.client.pipeline([...BLOOMS, 'BF.ADD other x']);
  const replica = await startReplica(primary.port, STEP_BY_STEP);
  const { stream } = replica.server.replication;
  const [offset, resume] = [stream.offset, holdSlices(replica.server)];
  await primary.client.pipeline(['BF.MERGE UNION a a b', 'BF.ADD other y']);
  await expect.poll(() => replica.server.store.locks.isIdle).toBe(false);
  const { replies } = await leaveWaiting(replica, 'BF.EXISTS a in-b');
  expect(await replica.client.call('BF.MEXISTS other x y')).toEqual([1, 0]);
  expect(stream.offset - offset).toBeLessThan(40);
  resume();
  expect(await replies).toEqual([1]);
  expect(await primary.client.call('WAIT 1 0')).toBe(1);
  expect(stream.offset).toBe(primary.server.replication.stream.offset);
  expect(isSame(replica.server, primary.server)).toBe(true);
});

test.each([[['DEL a']], [['MULTI', 'DEL a', 'DEL b', 'EXEC']]])(
  "a replica's stream waits for a client's long read: %j",
  async (commands) => {
    const primary = await startServer();
    await primary.client.pipeline(BLOOMS);
    const replica = await startReplica(primary.port, STEP_BY_STEP);
    const resume = holdSlices(replica.server);
    const { replies } = await leaveWaiting(replica, 'BF.COMPARE a a');
    await primary.client.pipeline(commands);
    await expect.poll(() => replica.server.store.locks.waiting).toBe(1);
    resume();
    expect((await replies)[0]).toContain('equal');
    expect(await primary.client.call('WAIT 1 0')).toBe(1);
    expect(isSame(replica.server, primary.server)).toBe(true);
  },
);

test('a long write goes to the log in slices: later writes wait for it, and lookups do not', async () => {
  const started = await startServer({ save: '', ...STEP_BY_STEP });
  const { client, server, port, dir } = started;
  await client.pipeline(BLOOMS);
  const payload = await client.call('DUMP a');
  const { queue } = server.persistence;
  let resume;
  server.store.writes.sinks.add(() => {
    resume ??= holdSlices(server);
  });
  const restoring = (await connect(port)).call('RESTORE c 0', payload);
  await expect.poll(() => queue.isEmpty).toBe(false);
  const { replies } = await leaveWaiting(started, 'BF.ADD b later');
  expect(await client.call('BF.EXISTS a in-a')).toBe(1);
  expect(queue.isEmpty).toBe(false);
  resume();
  expect([await restoring, await replies]).toEqual(['OK', [1]]);
  started.stop();
  expect(isSame((await startServer({ dir })).server, server)).toBe(true);
});

test('a merge pays for what it makes a snapshot keep, and leaves no debt for others', async () => {
  const { client, server } = await startServer({ appendonly: 'no', 'command-slice-ms': 10_000 });
  await client.pipeline([
    'BF.RESERVE first 0.01 20000000',
    'BF.RESERVE a 0.01 20000000',
    'COPY a b',
  ]);
  server.persistence.saver.cancel();
  const snapshot = server.persistence.saver.begin('BGSAVE', {}).snapshot;
  await client.call('BF.ADD first x');
  await client.call('BF.MERGE UNION a a b');
  const writtenBytes = snapshot.sizeBytes;
  expect(writtenBytes).toBeGreaterThan(20e6);
  await client.call('BF.ADD other x');
  await client.call('BF.ADD other y');
  expect(snapshot.sizeBytes - writtenBytes).toBeLessThan(3e6);
});

test('pipelined calls are merged only as far as one step, and SLOWLOG names the slow one', async () => {
  const { client, server } = await startServer(STEP_BY_STEP);
  await client.pipeline([
    'CF.RESERVE a 2000000',
    ['CF.INSERT', 'a', 'ITEMS', ...numbered('i', 100), ...'xxxxx'],
  ]);
  await client.call('CF.CREATE full CAPACITY 10 ERROR 0.01 NONSCALING');
  const runs = [];
  const consider = server.slowLog.consider.bind(server.slowLog);
  server.slowLog.consider = (call, command, session) => {
    runs.push(call.args.calls);
    // Only a compaction leaves no deletions, and it stands for a slow command here.
    const hasCompacted = command.name === 'cf.del' && session.db.get('a').filter.deletions === 0;
    consider(call, command, session, hasCompacted ? 1000 : 0);
  };
  await client.pipeline(['SLOWLOG RESET', ...numbered('CF.DEL a i', 15)]);
  expect((await client.call('SLOWLOG GET')).map((entry) => entry[3])).toEqual([
    ['CF.DEL', 'a', 'i9'],
  ]);
  runs.length = 0;
  await client.pipeline(numbered('CF.ADD full i', 1000));
  expect(Math.max(...runs)).toBeGreaterThan(10);
  expect(Math.max(...runs)).toBeLessThan(100);
});

describe('FLUSHALL ASYNC', () => {
  test('returns at once, and its memory is there for the next filter', async () => {
    const { client, server } = await startServer({ maxmemory: '3mb', ...STEP_BY_STEP });
    await client.pipeline(KEYS);
    holdSlices(server);
    expect(await client.pipeline(['FLUSHALL ASYNC', 'DBSIZE', 'EXISTS k1'])).toEqual(['OK', 0, 0]);
    const info = await client.info();
    expect(Number(info.lazyfree_pending_objects)).toBeGreaterThan(4000);
    expect(info.bf_bloom_num_objects).toBe('0');
    expect(await client.call('BF.RESERVE large 0.01 2000000')).toBe('OK');
  });

  test('is missed by no snapshot, WATCH or mirror', async () => {
    const { client, server, port, dir, stop } = await startServer({
      appendonly: 'no',
      save: '',
      ...STEP_BY_STEP,
      ...LONG_LEASES,
    });
    await client.pipeline([...KEYS, 'BF.ADD k1 x']);
    const before = stateOf(server.store);
    const { mirror } = await mirrorOf({ port }, { key: 'k1', ...LONG });
    await isUsable(mirror);
    const watcher = await connect(port);
    await watcher.call('WATCH k2');
    await client.pipeline(['BGSAVE', 'FLUSHALL ASYNC', 'BF.ADD k3 new']);
    expect(range(50, (item) => mirror.has(`never${item}`))).not.toContain(false);
    expect(await watcher.pipeline(['MULTI', 'EXEC'])).toEqual(['OK', null]);
    await Promise.all([backgroundSaveEnded(client), mirror.close()]);
    stop();
    expect(stateOf((await startServer({ dir })).server.store)).toEqual(before);
  });
});
