import fs from 'node:fs';
import path from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { spawnServer } from '../support/process.js';
import { numbered } from '../support/random.js';
import { backgroundSaveEnded, dumpAll, manualClock, startServer } from '../support/server.js';

const MISCONF = expect.stringMatching(/^-MISCONF/);

afterEach(() => vi.restoreAllMocks());

function breakCall(name, code) {
  return vi.spyOn(fs, name).mockImplementation((...args) => {
    const error = Object.assign(new Error(`${code}: injected`), { code });
    if (name.endsWith('Sync')) throw error;
    args.at(-1)(error);
  });
}

/** A failed save is tried again only once this server's clock has been moved. */
async function startWithClock(settings) {
  const clock = manualClock();
  return { ...(await startServer(settings, { clock })), clock };
}

async function expectRecovery({ client, dir, stop, clock }) {
  vi.restoreAllMocks();
  const addLater = () => {
    clock.nowMs += 2000;
    return client.call('BF.ADD k recovered');
  };
  await expect.poll(addLater).toBe(1);
  expect(await client.info()).toMatchObject({
    aof_last_write_status: 'ok',
    rdb_last_bgsave_status: 'ok',
  });
  const before = await dumpAll(client);
  stop();
  expect(await dumpAll((await startServer({ dir })).client)).toEqual(before);
}

test.each([
  ['write', 'writevSync', 'ENOSPC'],
  ['sync', 'fdatasyncSync', 'EIO'],
])(
  'after a failed %s no write is acknowledged, reads go on, and the server recovers',
  async (_, call, code) => {
    const started = await startWithClock({ appendfsync: 'always', save: '' });
    const { client } = started;
    await client.call('BF.ADD k kept');
    breakCall(call, code);
    // Or else a snapshot in the background could mend the log at any moment.
    breakCall('fdatasync', code);
    const replies = await client.pipeline([
      'BF.ADD k a',
      'BF.ADD k a',
      'BF.EXISTS k kept',
      'MULTI',
      'BF.MADD k b c',
      'EXEC',
      'ECHO end',
    ]);
    // On a slow machine the log is written, and fails, before the transaction is read.
    const transaction =
      replies[4] === 'QUEUED'
        ? ['QUEUED', MISCONF]
        : [MISCONF, expect.stringMatching(/^-EXECABORT/)];
    expect(replies).toEqual([MISCONF, MISCONF, 1, 'OK', ...transaction, 'end']);
    expect(
      await client.pipeline(['BF.ADD k later', 'DEL k', 'BF.MEXISTS k kept later', 'PING']),
    ).toEqual([MISCONF, MISCONF, [1, 0], 'PONG']);
    expect((await client.info()).aof_last_write_status).toBe('err');
    await expectRecovery(started);
  },
);

test('a failed background sync refuses writes until a snapshot has replaced the log', async () => {
  const started = await startWithClock({ save: '' });
  breakCall('fdatasync', 'EIO');
  await started.client.call('BF.ADD k x');
  started.clock.nowMs += 1000;
  await expect.poll(() => started.client.call('BF.ADD k x')).toEqual(MISCONF);
  await expectRecovery(started);
  expect(fs.existsSync(path.join(started.dir, 'dump.rdb'))).toBe(true);
});

test.each(['writevSync', 'fdatasyncSync', 'renameSync'])(
  'when %s fails in a save, the last good snapshot stays and so does the server',
  async (call) => {
    const started = await startWithClock({ appendonly: 'no' });
    const { client, dir } = started;
    await client.pipeline(['BF.ADD k saved', 'SAVE', 'BF.ADD k unsaved']);
    const good = fs.readFileSync(path.join(dir, 'dump.rdb'));
    breakCall(call, 'ENOSPC');
    expect(
      await client.pipeline(['SAVE', 'SHUTDOWN', 'BF.ADD k x', 'BF.EXISTS k unsaved']),
    ).toEqual([
      expect.stringMatching(/^-ERR cannot save the snapshot: ENOSPC/),
      '-ERR Errors trying to SHUTDOWN. Check logs.',
      MISCONF,
      1,
    ]);
    expect((await client.info()).rdb_last_bgsave_status).toBe('err');
    expect(fs.readdirSync(dir).filter((name) => name.endsWith('.rdb'))).toEqual(['dump.rdb']);
    expect(fs.readFileSync(path.join(dir, 'dump.rdb'))).toEqual(good);
    vi.restoreAllMocks();
    await expect.poll(() => client.call('CONFIG SET appendonly yes')).toBe('OK');
    await expectRecovery(started);
  },
);

test('a background save that fails frees what it held, and is tried again', async () => {
  const started = await startWithClock();
  const { client } = started;
  await client.call('BF.RESERVE large 0.01 5000000');
  const write = fs.writevSync;
  vi.spyOn(fs, 'writevSync').mockImplementation((fd, buffers, position) => {
    if (position > 1e6) throw new Error('ENOSPC: injected');
    return write(fd, buffers, position);
  });
  await client.pipeline(['BGSAVE', 'DEL large']);
  await backgroundSaveEnded(client);
  expect(await client.info()).toMatchObject({ rdb_last_bgsave_status: 'err', used_memory: '0' });
  await expectRecovery(started);
});

test.skipIf(process.platform === 'win32')(
  'when the operating system cuts a write short, every acknowledged item is there after a kill',
  async () => {
    const limited = await spawnServer(
      {},
      { wrapper: ['sh', '-c', 'ulimit -f 64 && exec "$@"', 'sh'] },
    );
    const acknowledged = [];
    for (let reply = []; Array.isArray(reply); ) {
      const items = numbered('item', 100, acknowledged.length);
      reply = await limited.client.call('BF.MADD k', items);
      if (Array.isArray(reply)) acknowledged.push(...items);
      else expect(reply).toMatch(/^-MISCONF .*EFBIG/);
    }
    await limited.kill();
    expect(
      await (await spawnServer({ dir: limited.dir })).client.call('BF.MEXISTS k', acknowledged),
    ).toEqual(acknowledged.map(() => 1));
  },
);

test.each([
  ['EINVAL', 'always'],
  ['EBADF', 'everysec'],
])(
  'a directory that gives %s to a sync is not an error (appendfsync %s)',
  async (code, appendfsync) => {
    const { client, dir } = await startServer({ appendfsync });
    const directory = await fs.promises.open(dir);
    const inBackground = vi
      .spyOn(Object.getPrototypeOf(directory), 'sync')
      .mockRejectedValue(Object.assign(new Error(code), { code }));
    await directory.close();
    breakCall('fsyncSync', code);
    expect(
      await client.pipeline(['BF.ADD k x', 'SAVE', 'BF.ADD k y', 'BGSAVE']),
    ).not.toContainEqual(expect.stringMatching(/^-/));
    await backgroundSaveEnded(client);
    expect(inBackground).toHaveBeenCalled();
    expect(await client.call('BF.ADD k z')).toBe(1);
  },
);
