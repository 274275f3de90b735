// The words and figures that the status page and `bloomery info` share.

import { BYTES } from '../../filters/items/types.ts';
import type { InfoFields } from '../../protocol/fields.ts';
import type { FilterReport, SourceReport } from '../../reports/filter-report.ts';
import { counted, formatBytes, formatCount, formatPercent } from '../../text/figures.ts';

const MEMORY_WARNING_SHARE = 0.9;

export interface Topic {
  readonly title: string;
  readonly lines: readonly string[];
  /** What is wrong, and what to do about it. */
  readonly problem?: string;
}

export function topicsOf(info: InfoFields): Topic[] {
  return [
    trafficOf(info),
    memoryOf(info),
    persistenceOf(info),
    replicationOf(info),
    ...(info.cluster_enabled ? [clusterOf(info)] : []),
  ];
}

function clusterOf(info: InfoFields): Topic {
  const [assigned, failed] = [info.cluster_slots_assigned, info.cluster_slots_fail].map(Number);
  const problems = [
    info.cluster_problem,
    assigned === 0 && 'No shard has slots yet: run "bloomery cluster init".',
    failed > 0 && `${counted(failed, 'slot')} have no primary: see "bloomery cluster status".`,
  ];
  return {
    title: 'Cluster',
    lines: [
      `Shard ${info.cluster_shard}, with ${counted(Number(info.cluster_my_slots), 'slot')} and ${counted(Number(info.cluster_in_sync_nodes), 'node')} in sync`,
      ...(info.cluster_moving_slots
        ? [`${counted(Number(info.cluster_moving_slots), 'slot')} moving`]
        : []),
      `${counted(Number(info.cluster_known_nodes), 'node')} in ${counted(Number(info.cluster_size), 'shard')}`,
    ],
    problem: problems.find((problem) => typeof problem === 'string'),
  };
}

function trafficOf(info: InfoFields): Topic {
  const lines = [
    `${counted(Number(info.instantaneous_ops_per_sec), 'command')} a second`,
    counted(Number(info.connected_clients), 'client'),
    `Up for ${formatDuration(Number(info.uptime_in_seconds))}`,
  ];
  return { title: 'Traffic', lines };
}

function memoryOf(info: InfoFields): Topic {
  const [used, most] = [info.used_memory, Number(info.maxmemory) || info.total_system_memory].map(
    Number,
  );
  return {
    title: 'Memory',
    lines: [
      `${formatBytes(used)} of ${formatBytes(most)}`,
      `${formatBytes(Number(info.used_memory_rss))} resident`,
    ],
    problem:
      used > MEMORY_WARNING_SHARE * most
        ? 'At the limit, filters can be neither created nor grown. Raise maxmemory, or delete some.'
        : undefined,
  };
}

function persistenceOf(info: InfoFields): Topic {
  const title = 'Persistence';
  if (Number(info.loading))
    return { title, lines: [], problem: 'The data is loading. Lookups fail until it has.' };
  const ageSeconds = Number(info.server_time_usec) / 1e6 - Number(info.rdb_last_save_time);
  const saved =
    Number(info.rdb_saves) > 0
      ? `Last snapshot ${formatDuration(ageSeconds)} ago`
      : 'No snapshot since the start';
  const failed =
    info.aof_last_write_status === 'err'
      ? 'The log'
      : info.rdb_last_bgsave_status === 'err' && 'A snapshot';
  return {
    title,
    lines: [
      Number(info.aof_enabled) ? 'Every write is logged' : 'No log: a crash loses the latest adds',
      saved,
      `${counted(Number(info.rdb_changes_since_last_save), 'change')} since then`,
      ...(Number(info.rdb_bgsave_in_progress) ? ['A snapshot is being written'] : []),
    ],
    problem: failed
      ? `${failed} could not be written. Check the disk; the server's log has the cause.`
      : undefined,
  };
}

function replicationOf(info: InfoFields): Topic {
  const isPrimary = info.role === 'master';
  const isCutOff = !isPrimary && info.master_link_status !== 'up';
  const lookups = Number(info.bloomery_ready) ? 'Lookups may lack recent adds' : 'Lookups fail';
  const lacksLease = !isPrimary && !Number(info.bloomery_ready) && !Number(info.loading);
  return {
    title: 'Replication',
    lines: [
      isPrimary ? 'Primary' : `Replica of ${info.master_host}:${info.master_port}`,
      counted(Number(info.connected_slaves), 'replica'),
      counted(Number(info.lease_holders), 'lease holder'),
    ],
    problem: isCutOff
      ? `${lookups}: the link to the primary is down. ${info.master_link_error ?? ''}`.trim()
      : lacksLease
        ? "Lookups fail: the primary has granted no lease. Check its max-lease-ms, and this user's +@lease."
        : undefined,
  };
}

function formatDuration(seconds: number): string {
  const [size, unit] = (
    [
      [86_400, 'day'],
      [3600, 'hour'],
      [60, 'minute'],
    ] as const
  ).find(([each]) => seconds >= each) ?? [1, 'second'];
  return counted(Math.max(0, Math.floor(seconds / size)), unit);
}

export function kindOf({ kind, as }: FilterReport): string {
  return as === BYTES.name ? kind : `${kind} as ${as}`;
}

/** A filter's figures as text, by their headings. */
export function cellsOf(report: FilterReport): Record<string, string> {
  const { items, fill, estimatedRate, askedRate, lookups, hits } = report;
  return {
    Items: formatCount(items),
    Full: fill < 10 ? `${Math.floor(100 * fill)}%` : `${formatCount(Math.floor(fill))}×`,
    Rate: formatTinyRate(estimatedRate),
    'Target rate': askedRate === undefined ? '-' : formatPercent(askedRate),
    'Ruled out': lookups > 0 ? `${(100 * (1 - hits / lookups)).toFixed(1)}%` : '-',
    Layers: String(report.layers),
    Size: formatBytes(report.bytes),
  };
}

function formatTinyRate(rate: number): string {
  return rate > 0 && rate < 1e-6 ? '<0.0001%' : formatPercent(rate);
}

function describeSource({ name, lagMs, maxLagMs, audited, hidden }: SourceReport): string {
  const lag = lagMs === undefined ? 'unknown' : `${formatCount(lagMs)} ms`;
  return `It follows ${name}. Its lag is ${lag}, of ${formatCount(maxLagMs)} ms allowed. Audits of ${counted(audited, 'zero')} found ${counted(hidden, 'hidden row')}.`;
}

/** Sentences on a filter's source, on what is wrong with it and what to do, and on its rebuild. */
export function notesOf({ concerns, rebuiltItems, source }: FilterReport): string[] {
  const problems = [
    ...(source?.name ? [describeSource(source)] : []),
    ...concerns.map(({ problem }) => problem),
  ];
  if (rebuiltItems !== undefined)
    return [...problems, `A rebuild is under way, with ${counted(rebuiltItems, 'item')} so far.`];
  return [...problems, ...new Set(concerns.map(({ advice }) => advice))];
}

export function countsOf(listed: number, total: number, needingAttention: number): string {
  const shown = listed < total ? `, of which ${formatCount(listed)} shown` : '';
  const attention =
    needingAttention === 1
      ? '1 needs'
      : `${needingAttention ? formatCount(needingAttention) : 'None'} need`;
  return total === 0
    ? 'No filters'
    : `${counted(total, 'filter')}${shown}. ${attention} attention.`;
}
