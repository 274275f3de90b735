import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Heap } from '../../kernel/index.ts';
import { CHUNK_BYTES, FrozenArray } from '../../storage/frozen/frozen-array.ts';
import { UndoAccount } from '../../storage/frozen/undo-account.ts';
import { connect } from '../support/client.js';
import { freePort, launch, PROGRAM } from '../support/process.js';
import { numbered, range, seeded } from '../support/random.js';
import {
  backgroundSaveEnded,
  dumpAll,
  manualClock,
  startServer,
  temporaryDirectory,
} from '../support/server.js';
import { bytesOf } from '../support/spans.js';
import { LARGE_FILTERS, randomUnit } from '../support/workload.js';

async function dumpSnapshotIn(dir) {
  const copy = temporaryDirectory();
  fs.copyFileSync(path.join(dir, 'dump.rdb'), path.join(copy, 'dump.rdb'));
  return dumpAll((await startServer({ dir: copy })).client);
}

test('a frozen array reads as it was, whatever is written between its chunks', {
  tags: ['exhaustive'],
}, () => {
  const length = 2.5 * CHUNK_BYTES;
  const offset = fc.oneof(
    fc.nat(length - 1),
    fc.integer({ min: CHUNK_BYTES - 9, max: CHUNK_BYTES + 9 }),
  );
  const writes = fc.array(
    fc.tuple(offset, fc.constantFrom(1, 1, 20, 1000, 5000, CHUNK_BYTES), fc.nat(255)),
  );
  const heap = new Heap();
  fc.assert(
    fc.property(
      fc.tuple(writes, writes, writes, writes),
      fc.boolean(),
      ([earlier, ...during], isDeleted) => {
        const array = heap.allocate(length);
        const apply = (list) => {
          for (const [at, size, byte] of list)
            array.write(at, Buffer.alloc(Math.min(size, length - at), byte));
        };
        apply(earlier);
        const expected = bytesOf(array);
        const account = new UndoAccount();
        const chunks = new FrozenArray(array, account).chunks(new Uint8Array(CHUNK_BYTES));
        const read = during.map((list, index) => {
          apply(list);
          if (isDeleted && index === 2) array.release();
          return Buffer.from(chunks.next().value);
        });
        expect(chunks.next().done).toBe(true);
        expect(Buffer.concat(read).equals(expected)).toBe(true);
        expect(account.heldBytes).toBe(0);
        if (!isDeleted) array.release();
        expect(heap.usedBytes).toBe(0);
      },
    ),
  );
});

test.each([1, 2, 3])(
  'BGSAVE holds the moment of the command, while every kind of write goes on (seed %i)',
  async (seed) => {
    const random = seeded(seed);
    const units = (count) => range(count, () => randomUnit(random)).flat();
    const { client, dir, stop } = await startServer();
    await client.pipeline([...units(200), ...LARGE_FILTERS]);
    const atTheMoment = await dumpAll(client);
    expect((await client.pipeline(['BGSAVE', 'BGSAVE', ...units(200)])).slice(0, 2)).toEqual([
      'Background saving started',
      '-ERR Background save already in progress',
    ]);
    while ((await client.info('persistence')).rdb_bgsave_in_progress === '1')
      await client.pipeline(units(20));
    expect(await dumpSnapshotIn(dir)).toEqual(atTheMoment);

    const atTheEnd = await dumpAll(client);
    stop();
    expect(await dumpAll((await startServer({ dir })).client)).toEqual(atTheEnd);
  },
);

test('writers that outrun a snapshot must write part of it, so its memory stays bounded', {
  tags: ['exhaustive'],
}, async () => {
  const { client, server } = await startServer({ appendonly: 'no' });
  await client.call('BF.RESERVE k 0.0001 40000000');
  await client.call('BGSAVE');
  const { snapshot } = server.store;
  // Only the writers can now move the snapshot on.
  snapshot.writeUntil = () => {};
  let mostHeldBytes = 0;
  for (let batch = 0; server.store.snapshot; batch++) {
    await client.call('BF.MADD k', numbered(`${batch}:`, 5000));
    mostHeldBytes = Math.max(mostHeldBytes, snapshot.capture.account.heldBytes);
    if (snapshot.sizeBytes > 5e7) break;
  }
  expect(snapshot.sizeBytes).toBeGreaterThan(5e7);
  expect(mostHeldBytes).toBeLessThan(0.11 * server.store.heap.usedBytes + 2 ** 23);
});

test('BGSAVE inside a transaction waits until all of it is done', async () => {
  const { client, dir } = await startServer();
  await client.pipeline(['MULTI', 'BF.ADD a x', 'BGSAVE', 'BF.ADD b x', 'EXEC']);
  await backgroundSaveEnded(client);
  expect(Object.keys(await dumpSnapshotIn(dir))).toEqual(['db0:a', 'db0:b']);
});

test('a save rule waits for both its changes and its seconds', async () => {
  const clock = manualClock();
  const { client, server } = await startServer({ save: '60 3' }, { clock });
  const isSaving = () => {
    server.persistence.tick();
    return server.persistence.saver.job !== undefined;
  };
  await client.call('BF.MADD k a b');
  expect(isSaving()).toBe(false);
  clock.nowMs += 60_000;
  expect(isSaving()).toBe(true);
  await expect.poll(() => client.call('LASTSAVE')).toBe(clock.nowMs / 1000);
  clock.nowMs += 60_000;
  await client.call('BF.ADD k c');
  expect(isSaving()).toBe(false);
});

test('while loading, a lookup gets LOADING and a signal saves nothing', {
  tags: ['exhaustive'],
}, async () => {
  const { client, dir, stop } = await startServer({ appendonly: 'no' });
  await client.pipeline(['BF.RESERVE large 0.01 3000000', 'BF.ADD last x']);
  stop(true);
  const { ino, size } = fs.statSync(path.join(dir, 'dump.rdb'));

  const port = await freePort();
  const hold = ['--import', new URL('../support/hold-loading.js', import.meta.url)];
  const loading = launch(process.execPath, [...hold, PROGRAM, '--port', port, '--dir', dir]);
  await loading.printed(/loading is held/);
  const early = await connect(port);
  const [lookup, info] = await early.pipeline(['BF.EXISTS last x', 'INFO persistence']);
  expect(lookup).toEqual(expect.stringMatching(/^-LOADING/));
  expect(info).toEqual(expect.stringContaining('loading:1'));
  await loading.kill('SIGTERM');
  expect(fs.readdirSync(dir)).toMatchObject(['dump.rdb']);
  expect(fs.statSync(path.join(dir, 'dump.rdb'))).toMatchObject({ ino, size });
});
