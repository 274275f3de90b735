import fs from 'node:fs';
import path from 'node:path';
import { expect, test, vi } from 'vitest';
import { connect } from '../support/client.js';
import { numbered, range, seeded } from '../support/random.js';
import {
  backgroundSaveEnded,
  dumpAll,
  logFiles,
  manualClock,
  startServer,
} from '../support/server.js';
import { randomUnit, SAMPLE_FILTERS } from '../support/workload.js';

const OTHER_DEFAULTS = {
  'bf-error-rate': 0.2,
  'bf-initial-size': 3,
  'bf-expansion-factor': 0,
  'cf-initial-size': 8,
  'cf-max-expansions': 1,
  maxmemory: 1,
};

test.each([1, 2, 3])(
  'replay restores the exact state whatever the settings have become (seed %i)',
  async (seed) => {
    const random = seeded(seed);
    const { client, dir, stop } = await startServer({ maxmemory: '300kb', save: '' });
    await client.pipeline(range(500, () => randomUnit(random)).flat());
    const before = await dumpAll(client);
    stop();
    expect(fs.existsSync(path.join(dir, 'dump.rdb'))).toBe(false);
    expect(await dumpAll((await startServer({ dir, ...OTHER_DEFAULTS })).client)).toEqual(before);
  },
);

test('replay follows what expired then, not what has expired since', async () => {
  const clock = manualClock();
  const { client, dir, stop } = await startServer({}, { clock });
  await client.pipeline([
    'BF.ADD saved x',
    'EXPIRE saved 10',
    'SAVE',
    'BF.ADD saved y',
    'PERSIST saved',
  ]);
  await client.pipeline([
    'BF.ADD reborn x',
    'EXPIRE reborn 1',
    'BF.ADD doomed x',
    'EXPIRE doomed 50',
  ]);
  clock.nowMs += 2000;
  await client.call('BF.ADD reborn y');
  stop();
  clock.nowMs += 100_000;
  const restarted = await startServer({ dir }, { clock });
  expect(
    await restarted.client.pipeline(['DBSIZE', 'BF.MEXISTS saved x y', 'BF.MEXISTS reborn x y']),
  ).toEqual([2, [1, 1], [0, 1]]);
});

test('writes that change nothing are not logged', async () => {
  const { client, dir } = await startServer();
  await client.pipeline(['BF.ADD b x', 'CF.ADD c x']);
  const before = fs.statSync(logFiles(dir)[0]).size;
  await client.pipeline([
    'BF.ADD b x',
    'BF.MADD b x x',
    'CF.ADDNX c x',
    'CF.DEL c y',
    'CF.COMPACT c',
    'DEL none',
    'PERSIST b',
    'BF.RESERVE b 0.1 1',
    'MULTI',
    'BF.ADD b x',
    'EXEC',
  ]);
  expect(fs.statSync(logFiles(dir)[0]).size).toBe(before);
});

test('with appendfsync always, writes that arrive together share a sync that comes before their replies', async () => {
  const { client, port, server } = await startServer({ appendfsync: 'always' });
  const clients = await Promise.all(range(20, () => connect(port)));
  await Promise.all([client.call('BF.ADD k first'), ...clients.map((each) => each.call('PING'))]);
  const sentAtSync = [];
  const sentBefore = server.stats.outputBytes;
  const sync = vi
    .spyOn(fs, 'fdatasyncSync')
    .mockImplementation(() => sentAtSync.push(server.stats.outputBytes));
  await Promise.all(clients.map((each, index) => each.call('BF.ADD k', index)));
  sync.mockRestore();
  expect(sentAtSync[0]).toBe(sentBefore);
  expect(sentAtSync.length).toBeLessThan(5);
});

/** A log of three frames, the last of them a transaction, and where each ends. */
async function threeFrames() {
  const { client, dir, stop } = await startServer();
  const ends = [];
  for (const unit of [
    ['CF.ADD k a'],
    ['CF.ADD k b'],
    ['MULTI', 'CF.ADD k c', 'CF.ADD j d', 'EXEC'],
  ]) {
    await client.pipeline(unit);
    ends.push(fs.statSync(logFiles(dir)[0]).size);
  }
  stop();
  const [file] = logFiles(dir);
  return { dir, file, ends, whole: fs.readFileSync(file) };
}

test('a tail torn at any byte is cut off with a warning, and a transaction is all or nothing', {
  tags: ['exhaustive'],
}, async () => {
  const { dir, file, ends, whole } = await threeFrames();
  const logfile = path.join(dir, 'server.log');
  for (let length = 0; length <= whole.length; length++) {
    for (const stale of [...logFiles(dir), logfile]) fs.rmSync(stale, { force: true });
    // After a power cut, the rest of a file may read as zeros.
    fs.writeFileSync(
      file,
      Buffer.concat([whole.subarray(0, length), Buffer.alloc(length % 7 === 3 ? 500 : 0)]),
    );
    const isTorn = !ends.includes(fs.statSync(file).size);
    const { client, stop } = await startServer({ dir, logfile, loglevel: 'warning' });
    const [a, b, c] = ends.map((end) => Number(length >= end));
    expect(await client.pipeline(['CF.MEXISTS k a b c', 'CF.EXISTS j d', 'CF.ADD k e'])).toEqual([
      [a, b, c],
      c,
      1,
    ]);
    expect(/torn/.test(fs.readFileSync(logfile))).toBe(isTorn);
    stop();
    if (length % 20 !== 0) continue;
    const again = await startServer({ dir });
    expect(await again.client.call('CF.MEXISTS k a e')).toEqual([a, 1]);
    again.stop();
  }
});

test('any flipped byte stops the start, names the place, and the advice recovers the rest', {
  tags: ['exhaustive'],
}, async () => {
  const { dir, file, ends, whole } = await threeFrames();
  for (let at = 0; at < whole.length; at++) {
    const damaged = whole.with(at, whole[at] ^ 0x40);
    fs.writeFileSync(file, damaged);
    const offset = [0, 36, ...ends].findLast((start) => start <= at);
    await expect(startServer({ dir })).rejects.toThrow(
      new RegExp(`${file} is damaged at offset ${offset}: .*truncate -s ${offset} `),
    );
    expect(fs.readFileSync(file).equals(damaged)).toBe(true);
  }
  fs.truncateSync(file, ends[1]);
  expect(await (await startServer({ dir })).client.call('CF.MEXISTS k a b c')).toEqual([1, 1, 0]);
});

test('a log without the files before it stops the start', async () => {
  let dir;
  for (const commands of [['BF.ADD k a', 'SAVE', 'BF.ADD k b'], ['BF.ADD k c']]) {
    const started = await startServer({ dir });
    await started.client.pipeline(commands);
    started.stop();
    ({ dir } = started);
  }
  for (const lost of [path.join(dir, 'dump.rdb'), logFiles(dir)[0]]) {
    fs.renameSync(lost, `${lost}.away`);
    await expect(startServer({ dir })).rejects.toThrow('does not follow on from');
    fs.renameSync(`${lost}.away`, lost);
  }
  expect(await (await startServer({ dir })).client.call('BF.MEXISTS k a b c')).toEqual([1, 1, 1]);
});

test('a log that a snapshot already holds is not applied twice', async () => {
  const { client, dir, stop } = await startServer();
  await client.call('CF.ADD k x');
  const [file] = logFiles(dir);
  const covered = fs.readFileSync(file);
  await client.pipeline(['SAVE', 'CF.ADD k x']);
  stop();
  fs.writeFileSync(file, covered);
  expect(await (await startServer({ dir })).client.call('CF.COUNT k x')).toBe(2);
  expect(fs.existsSync(file)).toBe(false);
});

test('turning the log off and on, at a start or while running, loses nothing', async () => {
  let dir;
  const steps = [
    ['yes', ['CF.ADD k x'], false],
    ['no', ['CF.ADD k x'], true],
    ['no', ['CF.ADD k x', 'CONFIG SET appendonly yes', 'CF.ADD k x'], false],
    [
      'yes',
      [
        'CONFIG SET appendonly no',
        'CF.ADD k x',
        'CONFIG SET appendonly yes',
        'CF.ADD k x',
        'CONFIG SET appendonly no',
      ],
      false,
    ],
  ];
  for (const [appendonly, commands, saves] of steps) {
    const started = await startServer({ dir, appendonly });
    await started.client.pipeline(commands);
    started.stop(saves);
    ({ dir } = started);
  }
  expect(
    (await (await startServer({ dir })).client.map('CF.INFO k'))['Number of items inserted'],
  ).toBe(6);
});

test('the log is replaced by a snapshot as it grows, and on BGREWRITEAOF', async () => {
  const { client, dir, stop } = await startServer({
    'auto-aof-rewrite-min-size': '10kb',
    save: '',
  });
  await client.call('BF.MADD k', numbered('item', 2000));
  await expect.poll(() => logFiles(dir)).toEqual([]);
  await client.pipeline([...SAMPLE_FILTERS, 'BGREWRITEAOF']);
  await backgroundSaveEnded(client);
  expect(logFiles(dir)).toEqual([]);
  const before = await dumpAll(client);
  stop();
  expect(await dumpAll((await startServer({ dir })).client)).toEqual(before);
});
