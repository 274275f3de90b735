// Binary fuse filters over TCP: their size, the cost of building them, and lookups beside `classic`.

import { absentItem, isPresent, lookupItem } from './support/items.ts';
import { drive, fill } from './support/load.ts';
import { startProber } from './support/prober.ts';
import { figure, median, millions, table } from './support/report.ts';
import { NO_PERSISTENCE, startBloomery, type Target } from './support/targets.ts';
import { batchesOf, type ItemTraffic } from './support/traffic.ts';

const BUILDS: [items: number, bound: number, options: string][] = [
  [1e6, 8, ' NONSCALING'],
  [1e6, 8, ''],
  [1e7, 4, ''],
  [1e7, 8, ''],
  [1e7, 16, ''],
  [1e8, 8, ''],
];
const LOOKED_UP_ITEMS = 10_000_000;
const ABSENT_LOOKUPS = 10_000_000;
const ROUND_LOOKUPS = 2_000_000;
const GROUP_ITEMS = 1_000_000;
const OK_BYTES = '+OK\r\n'.length;

export async function benchFuse(rounds: number): Promise<void> {
  await benchBuilds();
  await benchLookups(rounds);
}

async function benchBuilds(): Promise<void> {
  const row = table('Building a fuse', [
    'items',
    'ERROR',
    'bits an item',
    'over the bound',
    'measured ÷ ERROR',
    'M items a second of server CPU',
    'working bytes an item',
    'longest wait (ms)',
  ]);
  for (const [items, bound, options] of BUILDS) {
    const server = await startBloomery(NO_PERSISTENCE);
    await build(server, 'warm-up', GROUP_ITEMS, '0.01');
    const prober = await startProber(server.port, 'BF.EXISTS warm-up');
    const cpuBefore = await server.cpuSeconds();
    await build(server, 'k', items, `${2 ** -bound}${options}`);
    const cpuSeconds = (await server.cpuSeconds()) - cpuBefore;
    const waitMs = await prober.stop();
    const bits = (8 * Number(await server.call('BF.INFO k SIZE'))) / items;
    const workingBytes =
      (await server.info('memory', 'used_memory_peak')) -
      (await server.info('memory', 'used_memory'));
    await lookUp(server, mixedLookups('k', items));
    row(
      `${millions(items)} M`,
      `2^-${bound}${options}`,
      bits.toFixed(2),
      `${figure(100 * (bits / bound - 1))}%`,
      ((await measureRate(server)) * 2 ** bound).toFixed(2),
      millions(items / cpuSeconds),
      figure(workingBytes / items),
      figure(waitMs),
    );
    await server.stop();
  }
}

async function benchLookups(rounds: number): Promise<void> {
  const row = table(`BF.MEXISTS in M items a second of server CPU, median of ${rounds} rounds`, [
    'ERROR',
    'fuse',
    'classic',
    'fuse ÷ classic',
  ]);
  const server = await startBloomery(NO_PERSISTENCE);
  for (const error of [0.01, 0.0001]) {
    await server.call('FLUSHALL');
    await build(server, 'f', LOOKED_UP_ITEMS, String(error));
    await server.call(`BF.CREATE c CAPACITY ${LOOKED_UP_ITEMS} ERROR ${error} NONSCALING`);
    await fill(server, ['BF.MADD', 'c'], LOOKED_UP_ITEMS);
    const [fuse, classic] = ['f', 'c'].map((key) => mixedLookups(key, LOOKED_UP_ITEMS));
    const pairs: number[][] = [];
    for (let round = 0; round <= rounds; round++)
      pairs.push([await lookUp(server, fuse), await lookUp(server, classic)]);
    // Round 0 warms up.
    const across = (of: (pair: number[]) => number): number => median(pairs.slice(1).map(of));
    row(
      `${100 * error}%`,
      ...[0, 1].map((at) => millions(across((pair) => pair[at]))),
      `${across(([own, other]) => own / other).toFixed(2)}×`,
    );
  }
  await server.stop();
}

async function build(server: Target, key: string, items: number, error: string): Promise<void> {
  const id = String(await server.call(`BF.REBUILD ${key} BEGIN LAYOUT fuse ERROR ${error}`));
  for (let first = 0; first < items; first += GROUP_ITEMS) {
    const count = Math.min(GROUP_ITEMS, items - first);
    const { messages } = batchesOf(['BF.REBUILD', key, 'ADD', id], count, (index) => first + index);
    const replies = Buffer.alloc(OK_BYTES * messages.length);
    await drive(server, { messages, replies, replyBytes: OK_BYTES }, { connections: 1 });
  }
  await server.call(`BF.REBUILD ${key} COMMIT ${id}`);
}

function mixedLookups(key: string, added: number): ItemTraffic {
  return batchesOf(['BF.MEXISTS', key], ROUND_LOOKUPS, (index) => lookupItem(index, added));
}

/** Returns the items a second of server CPU. */
async function lookUp(server: Target, traffic: ItemTraffic): Promise<number> {
  const { cpuSeconds } = await drive(server, traffic, { connections: 4 });
  traffic.requireFound(isPresent);
  return traffic.items / cpuSeconds;
}

async function measureRate(server: Target): Promise<number> {
  const traffic = batchesOf(['BF.MEXISTS', 'k'], ABSENT_LOOKUPS, absentItem);
  await drive(server, traffic, { connections: 4 });
  let hits = 0;
  for (let index = 0; index < traffic.items; index++) hits += Number(traffic.answer(index));
  return hits / traffic.items;
}
