// What a cluster costs: a node beside a lone server, and one filter over more and more shards.

import { setTimeout as sleep } from 'node:timers/promises';
import { createGuard } from '../library/guard/guard.ts';
import { ITEM_BYTES, isPresent, lookupItem } from './support/items.ts';
import { drive, fill, freshAdds, type Measurement } from './support/load.ts';
import { startLocalCluster } from './support/local-cluster.ts';
import { figure, median, millions, percentile, table } from './support/report.ts';
import { startBloomery, type Target } from './support/targets.ts';
import { batchesOf, ItemTraffic } from './support/traffic.ts';

const CAPACITY = 24_000_000;
const FILLED = 10_000_000;
const CREATE = `BF.CREATE k CAPACITY ${CAPACITY} ERROR 0.01 NONSCALING LAYOUT multiblock32`;
const PARTS = 24;
const SHARD_COUNTS = [1, 2, 4, 8];
const ROUND_ITEMS = 1_000_000;
const GUARD_CALL_ITEMS = 5000;
const IDLE_MS = 4000;

interface Workload {
  readonly name: string;
  readonly connections: number;
  /** Adds have new items in each round. */
  traffic(round: number): ItemTraffic;
}

const lookupAt = (index: number): number => lookupItem(index, FILLED);
const lookups = (): ItemTraffic => batchesOf(['BF.MEXISTS', 'k'], ROUND_ITEMS, lookupAt);
const adds = (round: number): ItemTraffic => freshAdds(() => ['BF.MADD', 'k'], ROUND_ITEMS, round);

function singles(command: string, pipeline: number, items: number, first = 0): ItemTraffic {
  const itemAt = (index: number): number => (first ? first + index : lookupAt(index));
  return new ItemTraffic({
    args: () => [command, 'k'],
    itemsPerCommand: 1,
    pipeline,
    items,
    itemAt,
  });
}

const LOOKUPS: Workload[] = [
  { name: 'BF.EXISTS, no pipeline', connections: 50, traffic: () => singles('BF.EXISTS', 1, 5e4) },
  {
    name: 'BF.EXISTS, pipeline 128',
    connections: 50,
    traffic: () => singles('BF.EXISTS', 128, 3e6),
  },
  { name: 'BF.MEXISTS, 1000 items', connections: 4, traffic: lookups },
];
const ADDS: Workload[] = [
  {
    name: 'BF.ADD, one connection',
    connections: 1,
    traffic: (round) => singles('BF.ADD', 1, 3000, 2e11 + 1e6 * round),
  },
  {
    name: 'BF.ADD, no pipeline',
    connections: 50,
    traffic: (round) => singles('BF.ADD', 1, 3e4, 3e11 + 1e6 * round),
  },
  { name: 'BF.MADD, 1000 items', connections: 4, traffic: adds },
];

export async function benchCluster(rounds: number): Promise<void> {
  await benchNode('A node of a cluster / a lone server', 0, [...LOOKUPS, ...ADDS], 2 * rounds);
  await benchNode('With a replica: in sync / asynchronous', 1, ADDS, 2 * rounds);
  await benchShards(rounds);
}

async function benchNode(
  title: string,
  replicas: number,
  workloads: readonly Workload[],
  rounds: number,
): Promise<void> {
  const row = table(`${title}, median of ${rounds} rounds`, [
    'workload',
    'ratio',
    'M items a second of CPU',
    'p50 (ms)',
  ]);
  const [cluster, alone] = [await startLocalCluster(1, replicas), await startBloomery([])];
  const replica = replicas ? await startBloomery(['--replicaof', `127.0.0.1 ${alone.port}`]) : null;
  const targets = [cluster.primaries[0], alone];
  for (const target of targets) await createFilter(target, CREATE);
  await alone.call(`WAIT ${replicas} 0`);

  for (const workload of workloads) {
    const pairs: Measurement[][] = [];
    let items = 0;
    for (let round = 0; round <= rounds; round++) {
      const traffic = workload.traffic(round);
      const pair: Measurement[] = [];
      // Whichever goes first is slowed by the making of the traffic, so they take turns at that.
      for (const at of round % 2 ? [0, 1] : [1, 0]) {
        pair[at] = await drive(targets[at], traffic, workload);
        traffic.requireFound((index) => LOOKUPS.includes(workload) && isPresent(index));
      }
      // Round 0 warms up.
      if (round > 0) pairs.push(pair);
      items = traffic.items;
    }
    const both = (of: (each: Measurement) => number, format: typeof figure): string =>
      [0, 1].map((at) => format(median(pairs.map((pair) => of(pair[at]))))).join(' / ');
    row(
      workload.name,
      `${median(pairs.map(([own, other]) => other.cpuSeconds / own.cpuSeconds)).toFixed(2)}×`,
      both(({ cpuSeconds }) => items / cpuSeconds, millions),
      both(({ latenciesMs }) => percentile(latenciesMs, 0.5), figure),
    );
  }
  await Promise.all([cluster.stop(), alone.stop(), replica?.stop()]);
}

async function createFilter(target: Target, command: string): Promise<void> {
  await target.call(command);
  await fill(target, ['BF.MADD', 'k'], FILLED);
}

async function benchShards(rounds: number): Promise<void> {
  const row = table(
    `Nanoseconds of all nodes' CPU an item, beyond idling; median of ${rounds} rounds`,
    [
      'filter',
      'lookup from a guard',
      "lookup through the key's node",
      'of that, in that node',
      "add through the key's node",
      'idle CPU of a node',
      'filter on a node (MB)',
      'resident (MB)',
    ],
  );
  for (const [index, shards] of [1, ...SHARD_COUNTS].entries()) {
    const { primaries, stop } = await startLocalCluster(shards);
    const owner = await Promise.any(
      primaries.map((node) => node.call('EXISTS k').then(() => node)),
    );
    await createFilter(owner, index === 0 ? CREATE : `${CREATE} PARTS ${PARTS}`);
    // A node returns its freed buffers once it is idle.
    await sleep(IDLE_MS);
    const idle = await timeOn(primaries, () => sleep(IDLE_MS));
    const memory = await Promise.all(
      ['used_memory', 'used_memory_rss'].map(async (field) =>
        Math.max(...(await Promise.all(primaries.map((node) => node.info('memory', field))))),
      ),
    );
    const idleShare = idle.cpuSeconds / idle.wallSeconds / shards;
    const results: number[][] = [];
    for (let round = 0; round <= rounds; round++)
      results.push(await timeRound(primaries, owner, idleShare, round));
    row(
      index === 0 ? 'no parts' : `${PARTS} parts on ${shards}`,
      ...results[0].map((_, at) => figure(median(results.slice(1).map((result) => result[at])))),
      `${(100 * idleShare).toFixed(1)}%`,
      ...memory.map(millions),
    );
    await stop();
  }
}

type Times = Pick<Measurement, 'cpuSeconds' | 'wallSeconds'>;

async function timeOn(nodes: readonly Target[], work: () => Promise<unknown>): Promise<Times> {
  const cpuSeconds = async (): Promise<number> =>
    (await Promise.all(nodes.map((node) => node.cpuSeconds()))).reduce((sum, own) => sum + own);
  const [before, startMs] = [await cpuSeconds(), performance.now()];
  await work();
  return {
    cpuSeconds: (await cpuSeconds()) - before,
    wallSeconds: (performance.now() - startMs) / 1000,
  };
}

/** The nodes share a core, so a round takes longer with more of them. Their idling is taken off. */
async function timeRound(
  nodes: readonly Target[],
  owner: Target,
  idleShare: number,
  round: number,
): Promise<number[]> {
  const nanosecondsAnItem = ({ cpuSeconds, wallSeconds }: Times, count = nodes.length): number =>
    (1e9 * (cpuSeconds - count * idleShare * wallSeconds)) / ROUND_ITEMS;
  const [lookedUp, added] = [lookups(), adds(round)];
  let own: Times | undefined;
  const direct = await timeOn(nodes, await prepareGuard(owner));
  const forwarded = await timeOn(nodes, async () => {
    own = await drive(owner, lookedUp, { connections: 4 });
  });
  lookedUp.requireFound(isPresent);
  return [
    nanosecondsAnItem(direct),
    nanosecondsAnItem(forwarded),
    nanosecondsAnItem(own as Times, 1),
    nanosecondsAnItem(await timeOn(nodes, () => drive(owner, added, { connections: 4 }))),
  ];
}

/** Returns the work to time. */
async function prepareGuard({ port }: Target): Promise<() => Promise<void>> {
  const guard = await createGuard({
    url: `redis://127.0.0.1:${port}`,
    key: 'k',
    timeoutMs: 60_000,
  });
  const calls = Array.from({ length: ROUND_ITEMS / GUARD_CALL_ITEMS }, (_, call) =>
    Array.from({ length: GUARD_CALL_ITEMS }, (_, index) =>
      String(lookupAt(call * GUARD_CALL_ITEMS + index)).padStart(ITEM_BYTES, '0'),
    ),
  );
  await guard.mayExistMany(calls[0]);
  return async () => {
    for (const items of calls) await guard.mayExistMany(items);
    if (guard.stats().failedOpen > 0) throw new Error('the guard failed open');
    await guard.close();
  };
}
