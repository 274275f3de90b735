import fs from 'node:fs';
import os from 'node:os';
import { parseArgs } from 'node:util';
import { benchAccuracy } from './accuracy.ts';
import { benchChurn } from './churn.ts';
import { benchCluster } from './cluster.ts';
import { benchFollow } from './follow.ts';
import { benchFootprint } from './footprint.ts';
import { benchFuse } from './fuse.ts';
import { benchGuard } from './guard.ts';
import { benchKernel } from './kernel.ts';
import { benchKmer } from './kmer.ts';
import { benchLoading } from './loading.ts';
import { benchMirror } from './mirror.ts';
import { benchPersistence } from './persistence.ts';
import { benchStalls } from './stalls.ts';
import { rateChart, ratioChart } from './support/chart.ts';
import { connectToPeer } from './support/peer.ts';
import { isPinned } from './support/targets.ts';
import { benchThroughput } from './throughput.ts';
import { benchTypes } from './types.ts';
import { FURTHER_WORKLOADS, HEADLINE_WORKLOADS, type Workload } from './workloads.ts';

const USAGE = `Usage: npm run bench -- [SUITE ...] [--peer HOST:PORT] [--postgres URL] [--rounds N] [--only PATTERN] [--no-native] [--charts]

Suites: headline, kernel and persistence (the default); throughput (the headline rows and eight more),
footprint, stalls, churn, accuracy, fuse, types, kmer, loading, guard, follow, mirror, cluster (which needs etcd); or all.
  --peer     A running Redis with RedisBloom, of your own, with persistence off. Keys that start with
             "bench:" are overwritten, and its log, maxmemory and users are changed for a while.
             It is pinned to core 0. The TLS rows need its tls-port, with tls-auth-clients no.
  --no-native  Run the throughput rows with native-calls off.
  --postgres A PostgreSQL database of your own, for the guard and follow suites. It gets a table named bloomery_bench.
  --only     Only the workloads whose names match.
  --charts   Rewrite the charts in docs/.`;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    peer: { type: 'string' },
    postgres: { type: 'string' },
    rounds: { type: 'string', default: '3' },
    only: { type: 'string', default: '' },
    'no-native': { type: 'boolean' },
    charts: { type: 'boolean' },
    help: { type: 'boolean' },
  },
});
const rounds = Number(values.rounds);
const [, peerHost, peerPort] = /^(?:redis:\/\/)?(.+):(\d+)$/.exec(values.peer ?? '') ?? [];
const peer = peerHost ? await connectToPeer(peerHost, Number(peerPort)) : undefined;

function saveChart(name: string, chart: string): void {
  if (values.charts) fs.writeFileSync(new URL(`../../docs/${name}.svg`, import.meta.url), chart);
}

async function throughput(workloads: readonly Workload[]): Promise<void> {
  const ratios = await benchThroughput(
    workloads.filter(({ name }) => new RegExp(values.only).test(name)),
    peer,
    rounds,
    ['--native-calls', values['no-native'] ? 'no' : 'yes'],
  );
  if (peer)
    saveChart(
      'speed',
      ratioChart("Items a second of server CPU, as a multiple of RedisBloom's", ratios),
    );
}

const SUITES: Record<string, () => unknown> = {
  headline: () => throughput(HEADLINE_WORKLOADS),
  throughput: () => throughput([...HEADLINE_WORKLOADS, ...FURTHER_WORKLOADS]),
  kernel: benchKernel,
  persistence: () => benchPersistence(rounds),
  footprint: () => benchFootprint(rounds),
  accuracy: () => saveChart('rates', rateChart(benchAccuracy())),
  stalls: () => benchStalls(rounds, new RegExp(values.only)),
  churn: () => benchChurn(peer),
  fuse: () => benchFuse(rounds),
  types: () => benchTypes(rounds),
  kmer: benchKmer,
  mirror: () => benchMirror(rounds),
  guard: () =>
    values.postgres
      ? benchGuard(values.postgres, rounds)
      : console.log('The guard suite needs --postgres, and is left out.'),
  follow: () =>
    values.postgres
      ? benchFollow(values.postgres, rounds)
      : console.log('The follow suite needs --postgres, and is left out.'),
  loading: () => benchLoading(rounds),
  cluster: () => benchCluster(rounds),
};

const named = positionals.includes('all') ? Object.keys(SUITES).slice(1) : positionals;
if (
  values.help ||
  !(rounds >= 1) ||
  (values.peer && !peer) ||
  named.some((name) => !Object.hasOwn(SUITES, name))
) {
  console.log(USAGE);
  process.exit(values.help ? 0 : 2);
}
console.log(
  `${os.cpus().length} × ${os.cpus()[0].model}, Node ${process.versions.node}, ${isPinned ? 'server on core 0 and load on core 1' : 'not pinned to cores'}`,
);
for (const name of named.length > 0 ? named : ['headline', 'kernel', 'persistence'])
  await SUITES[name]();
await peer?.stop();
