// Resident memory under maxmemory, while filters come and go.

import { setTimeout as sleep } from 'node:timers/promises';
import { createFullBloom, encodeLine, sendEncoded } from './support/bulk.ts';
import { millions, table } from './support/report.ts';
import { NO_PERSISTENCE, scratchDirectory, startBloomery, type Target } from './support/targets.ts';

const LIMIT_BYTES = 256 * 1024 * 1024;
const CAPACITIES = [100, 300, 1000, 3000, 10_000, 30_000, 100_000, 300_000, 1e6, 3e6, 1e7];
const KEPT_SHARE = 1 / 20;
/** Keys that are created before the replies are looked at. */
const IN_FLIGHT = 500;
const PAGE_BYTES = 4096;
const SETTLING_MS = 3000;
const DUMPERS = 20;

export async function benchChurn(peer: Target | undefined): Promise<void> {
  const row = table('Resident memory with maxmemory 256mb (MB)', [
    'server',
    'peak under churn',
    'after its last deletes',
    'in use then',
    'peak with 20 DUMPs of 96 MB',
  ]);
  const own = await startBloomery(NO_PERSISTENCE, scratchDirectory(), '0,1');
  for (const [name, server] of [
    ['Bloomery', own],
    ['RedisBloom', peer],
  ] as const) {
    if (!server) continue;
    const [, oldLimit] = (await server.call('CONFIG GET maxmemory')) as string[];
    await server.call('CONFIG SET maxmemory', LIMIT_BYTES);
    const kept: string[] = [];
    const peakBytes = await peakDuring(server, () => churn(server, kept));
    await sleep(SETTLING_MS);
    const after = [await server.residentBytes(), await server.info('memory', 'used_memory')];
    await deleteAll(server, kept);
    await createFullBloom(server, 'bench:dumped', 96e6);
    await sleep(SETTLING_MS);
    const dump = (): Promise<void> => sendEncoded(server, encodeLine('DUMP bench:dumped'));
    const dumpBytes = await peakDuring(server, () =>
      Promise.all(Array.from({ length: DUMPERS }, dump)),
    );
    await server.call('DEL bench:dumped');
    await server.call('CONFIG SET maxmemory', oldLimit);
    row(name, ...[peakBytes, ...after, dumpBytes].map(millions));
  }
  await own.stop();
}

/** Fills the server, deletes 19 keys in 20, and repeats that with larger filters. */
async function churn(server: Target, kept: string[]): Promise<void> {
  for (const capacity of CAPACITIES) {
    const keys = await fillServer(server, capacity);
    const isKept = (index: number): boolean => index % (1 / KEPT_SHARE) === 0;
    for (const key of keys.filter((_, index) => isKept(index))) kept.push(key);
    await deleteAll(
      server,
      keys.filter((_, index) => !isKept(index)),
    );
  }
}

async function fillServer(server: Target, capacity: number): Promise<string[]> {
  // Enough items to write to nearly every page of the filter.
  const items = [...Array(Math.ceil((1.4 * capacity) / PAGE_BYTES)).keys()];
  const inFlight = Math.ceil(IN_FLIGHT / items.length);
  const keys: string[] = [];
  for (let isFull = false; !isFull; ) {
    const names = Array.from(
      { length: inFlight },
      (_, index) => `bench:${capacity}:${keys.length + index}`,
    );
    const outcomes = await Promise.allSettled(
      names.map((key) => server.call(`BF.INSERT ${key} CAPACITY ${capacity} ITEMS`, ...items)),
    );
    keys.push(...names);
    isFull = outcomes.some(({ status }) => status === 'rejected');
  }
  return keys;
}

async function deleteAll(server: Target, keys: readonly string[]): Promise<void> {
  for (let at = 0; at < keys.length; at += IN_FLIGHT)
    await server.call('DEL', ...keys.slice(at, at + IN_FLIGHT));
}

async function peakDuring(server: Target, work: () => Promise<unknown>): Promise<number> {
  let [peakBytes, isDone] = [0, false];
  const working = work().finally(() => {
    isDone = true;
  });
  while (!isDone) {
    peakBytes = Math.max(peakBytes, await server.residentBytes());
    await sleep(10);
  }
  await working;
  return peakBytes;
}
