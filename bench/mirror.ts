// Lookups in the process, and what mirrors cost the server's writers.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { BloomFilter, CuckooFilter } from '../library/filters.ts';
import { createMirror } from '../library/mirror/mirror.ts';
import { fill } from './support/load.ts';
import { figure, median, millions, percentile, table } from './support/report.ts';
import { onCores, startBloomery, type Target } from './support/targets.ts';

const CAPACITY = 10_000_000;
const CREATE = `BF.CREATE k CAPACITY ${CAPACITY} ERROR 0.01 LAYOUT multiblock32`;
const CALL_ITEMS = 1000;
const CALLS = 1000;
const SINGLE_ADDS = 3000;
const BATCHED_ADDS = 3_000_000;
const MIRROR_COUNTS = [0, 1, 4, 16];
const MIRRORS = fileURLToPath(new URL('./support/mirrors.js', import.meta.url));

interface Lookups {
  has(item: string): boolean;
  hasMany(items: string[]): boolean[];
}

/** Flat strings, as a parser gives them. Concatenated ones would be flattened while they are timed. */
const idsFrom = (first: number): string[] =>
  JSON.parse(
    JSON.stringify(Array.from({ length: CALL_ITEMS }, (_, item) => `user-id-${first + item}`)),
  );

export async function benchMirror(rounds: number): Promise<void> {
  const server = await startBloomery([]);
  await benchLookups(server);
  await benchWriters(server, rounds);
  await server.stop();
}

async function benchLookups(server: Target): Promise<void> {
  const row = table('Lookups in a 10 M-item filter at 1%, in nanoseconds an item', [
    'in',
    'has',
    'hasMany',
  ]);
  await server.call(CREATE);
  await fill(server, ['BF.MADD', 'k'], CAPACITY);
  const mirror = await createMirror({ url: `redis://127.0.0.1:${server.port}`, key: 'k' });
  while (mirror.has('never added')) await sleep(10);
  row('a mirror, multiblock32', ...(await timeLookups(mirror)));
  if (mirror.stats().failedOpen > CALL_ITEMS) throw new Error('the mirror lost its lease');
  await mirror.close();

  for (const [name, filter] of [
    ['BloomFilter, multiblock32', new BloomFilter({ capacity: CAPACITY, layout: 'multiblock32' })],
    ['CuckooFilter', new CuckooFilter({ capacity: CAPACITY })],
  ] as const) {
    for (let first = 0; first < CAPACITY; first += CALL_ITEMS) filter.addMany(idsFrom(first));
    row(name, ...(await timeLookups(filter)));
  }
}

/** The items are absent, and each is used once, so that none finds its bits in the cache. */
async function timeLookups(filter: Lookups): Promise<string[]> {
  const ways = [
    (ids: string[]) => {
      for (const id of ids) filter.has(id);
    },
    (ids: string[]) => filter.hasMany(ids),
  ];
  const times: number[][] = [[], []];
  for (let call = 0; call < 2 * CALLS; call++) {
    const ids = idsFrom(CAPACITY + call * CALL_ITEMS);
    const startMs = performance.now();
    ways[call % 2](ids);
    times[call % 2].push(((performance.now() - startMs) * 1e6) / CALL_ITEMS);
    // A mirror renews its lease in between.
    if (call % 50 === 0) await sleep(1);
  }
  return times.map((each) => figure(median(each)));
}

async function benchWriters(server: Target, rounds: number): Promise<void> {
  const row = table(`Adds with mirrors attached, median of ${rounds} rounds`, [
    'mirrors',
    'BF.ADD p50 (µs)',
    'BF.ADD p99 (µs)',
    'BF.MADD, M items a second of server CPU',
  ]);
  const results = MIRROR_COUNTS.map((): number[][] => []);
  for (let round = 0; round < rounds; round++)
    for (const [index, count] of MIRROR_COUNTS.entries())
      results[index].push(await timeAdds(server, count));
  for (const [index, count] of MIRROR_COUNTS.entries()) {
    const [p50, p99, rate] = [0, 1, 2].map((at) => median(results[index].map((each) => each[at])));
    row(count, figure(p50), figure(p99), millions(rate));
  }
}

async function timeAdds(server: Target, mirrors: number): Promise<number[]> {
  await server.call('DEL k');
  await server.call(CREATE);
  const [command, ...args] = onCores('1', [
    MIRRORS,
    `redis://127.0.0.1:${server.port}`,
    'k',
    String(mirrors),
  ]);
  const child = spawn(command, args, { stdio: ['pipe', 'pipe', 'inherit'] });
  await once(child.stdout, 'data');

  const timesUs: number[] = [];
  for (let item = 0; item < SINGLE_ADDS; item++) {
    const startMs = performance.now();
    await server.call(`BF.ADD k single${item}`);
    timesUs.push(1000 * (performance.now() - startMs));
  }
  const before = await server.cpuSeconds();
  await fill(server, ['BF.MADD', 'k'], BATCHED_ADDS);
  const rate = BATCHED_ADDS / ((await server.cpuSeconds()) - before);
  child.stdin.end();
  await once(child, 'exit');
  return [median(timesUs), percentile(timesUs, 0.99), rate];
}
