// What snapshots and the log cost.

import { setTimeout as sleep } from 'node:timers/promises';
import { FIRST_SLICE_MS } from '../storage/steps.ts';
import { createFullBloom } from './support/bulk.ts';
import { drive, freshAdds } from './support/load.ts';
import { figure, median, millions, percentile, table } from './support/report.ts';
import { NO_PERSISTENCE, scratchDirectory, startBloomery, type Target } from './support/targets.ts';
import type { ItemTraffic } from './support/traffic.ts';

const MIB = 1024 * 1024;
const FILTERS = 4;
const WRITERS = 4;
const POLL_MS = 10;

export async function benchPersistence(rounds: number): Promise<void> {
  const row = table('Snapshots, under continuous BF.MADD with the log on', [
    'data',
    'longest reply, no snapshot (ms)',
    'longest reply (ms)',
    'p99 (ms)',
    'extra memory (MiB)',
    'BGSAVE (s)',
    'SAVE (MB/s)',
    'load (MB/s)',
  ]);
  for (const sizeMib of [100, 1024])
    row(`${sizeMib} MiB`, ...(await measureSnapshots(sizeMib * MIB)));
  await measureLog(rounds);
}

async function measureSnapshots(sizeBytes: number): Promise<string[]> {
  const directory = scratchDirectory();
  // The server has both cores here: its syncs run on other threads.
  const start = (): Promise<Target> =>
    startBloomery(['--save', '', '--auto-aof-rewrite-percentage', '0'], directory, '0,1');
  const creator = await start();
  await createFilters(creator, sizeBytes);
  await creator.stop();
  // A fresh process, so that no garbage from the set-up hides what the snapshot adds.
  const server = await start();
  await loaded(server);
  const adds = (items: number, series: number): ItemTraffic =>
    freshAdds((command) => ['BF.MADD', `f${command % FILTERS}`], items, series);

  const calm = await drive(server, adds(3e6, 0), { connections: WRITERS });
  const during = await writeThroughSnapshot(server, adds(sizeBytes > 500 * MIB ? 3e7 : 6e6, 1));

  const saveSeconds = await timed(() => server.call('SAVE'));
  await server.stop();
  const restarted = await start();
  const loadSeconds = await timed(() => loaded(restarted));
  await restarted.stop();
  // The first reply comes after a first slice of loading, so that is added back.
  const speeds = [saveSeconds, loadSeconds + FIRST_SLICE_MS / 1000].map((seconds) =>
    millions(sizeBytes / seconds),
  );
  return [figure(percentile(calm.latenciesMs, 1)), ...during, ...speeds];
}

async function loaded(server: Target): Promise<void> {
  while (await server.info('persistence', 'loading')) await sleep(POLL_MS);
}

/** Filters with every page written, as full ones have, and a quarter of their bits set. */
async function createFilters(server: Target, sizeBytes: number): Promise<void> {
  await server.call('CONFIG SET appendonly no');
  for (let filter = 0; filter < FILTERS; filter++)
    await createFullBloom(server, `f${filter}`, sizeBytes / FILTERS);
  await server.call('CONFIG SET appendonly yes');
}

async function writeThroughSnapshot(server: Target, traffic: ItemTraffic): Promise<string[]> {
  const beforeBytes = await server.residentBytes();
  let peakBytes = beforeBytes;
  let isDone = false;
  const writing = drive(server, traffic, { connections: WRITERS, isDone: () => isDone });
  const seconds = await timed(async () => {
    await server.call('BGSAVE');
    while (await server.info('persistence', 'rdb_bgsave_in_progress')) {
      peakBytes = Math.max(peakBytes, await server.residentBytes());
      await sleep(POLL_MS);
    }
  });
  // The old snapshot and log are still being removed.
  await sleep(500);
  isDone = true;
  const { latenciesMs } = await writing;
  if (latenciesMs.length === traffic.messages.length)
    throw new Error('the writes ran out before the snapshot ended');
  return [
    percentile(latenciesMs, 1),
    percentile(latenciesMs, 0.99),
    (peakBytes - beforeBytes) / MIB,
    seconds,
  ].map(figure);
}

async function measureLog(rounds: number): Promise<void> {
  const modes = ['off', 'everysec', 'always'];
  const server = await startBloomery(NO_PERSISTENCE);
  const traffic = freshAdds(() => ['BF.MADD', 'k'], 3e6);
  const rates = modes.map(() => ({ cpu: [] as number[], wall: [] as number[] }));
  for (let round = 0; round < rounds; round++) {
    for (const [index, mode] of modes.entries()) {
      await server.call('FLUSHALL');
      await server.call(
        `CONFIG SET appendonly ${mode === 'off' ? 'no' : `yes appendfsync ${mode}`}`,
      );
      await server.call('SAVE');
      await server.call('BF.RESERVE k 0.01 10000000');
      const { cpuSeconds, wallSeconds } = await drive(server, traffic, { connections: WRITERS });
      rates[index].cpu.push(traffic.items / cpuSeconds);
      rates[index].wall.push(traffic.items / wallSeconds);
    }
  }
  await server.stop();
  const row = table('The log, under BF.MADD of 1000 new items', [
    'log',
    'M items/s of CPU',
    'against no log',
    'M items/s, wall',
  ]);
  for (const [index, { cpu, wall }] of rates.entries()) {
    row(
      modes[index],
      millions(median(cpu)),
      `${(median(cpu) / median(rates[0].cpu)).toFixed(2)}×`,
      millions(median(wall)),
    );
  }
}

async function timed(work: () => Promise<unknown>): Promise<number> {
  const startMs = performance.now();
  await work();
  return (performance.now() - startMs) / 1000;
}
