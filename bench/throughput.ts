// The server over TCP, beside a peer or, without one, beside a server that does nothing.

import type { Ratio } from './support/chart.ts';
import { exercise } from './support/exercise.ts';
import { drive, type Measurement } from './support/load.ts';
import { figure, median, millions, percentile, table } from './support/report.ts';
import { NO_PERSISTENCE, startFloor, startWithTls, type Target } from './support/targets.ts';
import type { ItemTraffic } from './support/traffic.ts';
import { type Dataset, type FilterKind, keyOf, type Workload } from './workloads.ts';

/** More wrong answers than this mean a broken server. RedisBloom's cuckoo filter gives 1.5% a layer. */
const MAX_FALSE_POSITIVES = 0.05;

interface Contender {
  readonly target: Target;
  readonly kind: FilterKind;
  readonly traffic: ItemTraffic;
  readonly isFloor: boolean;
  readonly rounds: Measurement[];
}

/** One server process serves every row, so later rows run in one that has seen the earlier ones. */
export async function benchThroughput(
  workloads: readonly Workload[],
  peer: Target | undefined,
  rounds: number,
  flags: readonly string[],
): Promise<Ratio[]> {
  const ours = await startWithTls([...NO_PERSISTENCE, ...flags]);
  await exercise(ours);
  const other = peer ?? (await startFloor());
  const name = peer ? 'peer' : 'floor';
  const row = table(`Throughput in M items a second (ours / ${name}), median of ${rounds} rounds`, [
    'workload',
    'filter',
    `ours ÷ ${name}`,
    'of server CPU',
    'wall clock',
    'p50 (ms)',
    'p99 (ms)',
  ]);
  const ratios: Ratio[] = [];
  const datasets = new Datasets();
  for (const workload of workloads.filter(({ usesTls }) => !usesTls || other.tlsPort > 0)) {
    const contenders = workload.kinds.map(
      (kind): Contender => ({
        target: ours,
        kind,
        traffic: workload.traffic(keyOf(kind)),
        isFloor: false,
        rounds: [],
      }),
    );
    const rival = { ...contenders[0], target: other, isFloor: !peer, rounds: [] };
    // Round 0 warms up, and is not counted.
    for (let round = 0; round <= rounds; round++) {
      for (const contender of [...contenders, rival]) {
        const measurement = await runRound(workload, contender, datasets);
        if (round > 0) contender.rounds.push(measurement);
      }
    }
    for (const contender of contenders) {
      const [mine, theirs] = [summarise(contender), summarise(rival)];
      const value = median(
        contender.rounds.map(
          (own, round) => (rival.rounds[round] as Measurement).cpuSeconds / own.cpuSeconds,
        ),
      );
      ratios.push({
        label: workload.name + (contender.kind === 'multiblock32' ? ' (multiblock32)' : ''),
        value,
      });
      row(
        workload.name,
        contender.kind,
        `${value.toFixed(2)}×`,
        ...mine.map((cell, column) => `${cell} / ${theirs[column]}`),
      );
    }
  }
  await datasets.clear();
  await Promise.all([ours.stop(), peer ? undefined : other.stop()]);
  return ratios;
}

/** Keeps a dataset for as long as workloads share it. */
class Datasets {
  private dataset: Dataset | undefined;
  private made: { target: Target; kind: FilterKind }[] = [];

  async prepare({ dataset, writes }: Workload, { target, kind }: Contender): Promise<void> {
    if (dataset !== this.dataset) await this.clear();
    this.dataset = dataset;
    const exists = this.made.some((made) => made.target === target && made.kind === kind);
    if (!exists) this.made.push({ target, kind });
    if (writes || !exists) await dataset.create(target, kind);
  }

  async clear(): Promise<void> {
    for (const { target } of this.made.splice(0))
      await target.call('DEL', ...(this.dataset?.keys ?? []));
  }
}

async function runRound(
  workload: Workload,
  contender: Contender,
  datasets: Datasets,
): Promise<Measurement> {
  const { target, traffic, isFloor } = contender;
  const { connections, usesTls, permissions } = workload;
  if (isFloor)
    return drive(target, traffic, {
      connections,
      greeting: `#${traffic.messages[0].length} ${traffic.replyBytes}`,
    });

  await datasets.prepare(workload, contender);
  if (permissions) await target.call('ACL SETUSER bench reset on nopass', ...permissions);
  const measure = (): Promise<Measurement> =>
    drive(target, traffic, {
      connections,
      usesTls,
      greeting: `HELLO ${workload.protocol ?? 2}${permissions ? ' AUTH bench x' : ''}\r\n`,
    });
  const measurement = await (workload.logs ? withLog(target, measure) : measure());
  if (permissions) await target.call('ACL DELUSER bench');
  checkAnswers(workload, traffic);
  return measurement;
}

async function withLog(target: Target, measure: () => Promise<Measurement>): Promise<Measurement> {
  await target.call('CONFIG SET appendfsync everysec appendonly yes');
  const isRewriting = async (): Promise<number> =>
    (await target.info('persistence', 'aof_rewrite_in_progress')) +
    (await target.info('persistence', 'aof_rewrite_scheduled'));
  while (await isRewriting());
  return measure().finally(() => target.call('CONFIG SET appendonly no'));
}

function checkAnswers({ name, expected }: Workload, traffic: ItemTraffic): void {
  let falsePositives = 0;
  for (let index = 0; index < traffic.items; index++) {
    if (traffic.answer(index) === (expected(index) !== 'mostly no')) continue;
    if (expected(index) === 'yes') throw new Error(`${name}: an added item was reported absent`);
    falsePositives++;
  }
  if (falsePositives > MAX_FALSE_POSITIVES * traffic.items)
    throw new Error(`${name}: ${falsePositives} false positives`);
  traffic.replies.fill(0);
}

function summarise({ rounds, traffic }: Contender): string[] {
  const across = (of: (round: Measurement) => number): number => median(rounds.map(of));
  return [
    millions(across(({ cpuSeconds }) => traffic.items / cpuSeconds)),
    millions(across(({ wallSeconds }) => traffic.items / wallSeconds)),
    figure(across(({ latenciesMs }) => percentile(latenciesMs, 0.5))),
    figure(across(({ latenciesMs }) => percentile(latenciesMs, 0.99))),
  ];
}
