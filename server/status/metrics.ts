// The metrics for Prometheus. Each is read from its source at the scrape, so commands pay nothing.

import { setImmediate as nextTurn } from 'node:timers/promises';
import { Counter, Gauge, type Metric, Registry } from 'prom-client';
import { type CommandStats, LATENCY_BUCKETS } from '../../engine/observe/stats.ts';
import { unreadyReason } from '../../engine/stages/admit.ts';
import type { InfoFields } from '../../protocol/fields.ts';
import type { FilterReport } from '../../reports/filter-report.ts';
import type { Listing } from '../../reports/ranking.ts';
import { infoOf, type StatusHost } from './host.ts';

export const METRICS_TYPE = Registry.PROMETHEUS_CONTENT_TYPE;
const PREFIX = 'bloomery_';
const PIECE_FILTERS = 256;

type Labels = Record<string, string | number>;
type Sample = readonly [labels: Labels, value: number | undefined];

/** Each metric's name, its field of INFO, and its help. */
const FROM_INFO: readonly (readonly [string, string, string])[] = [
  ['uptime_seconds', 'uptime_in_seconds', 'Time since the start.'],
  ['connected_clients', 'connected_clients', 'Open connections, without replicas.'],
  ['blocked_clients', 'blocked_clients', 'Clients that wait for a key or in WAIT.'],
  ['connections_total', 'total_connections_received', 'Connections accepted.'],
  ['rejected_connections_total', 'rejected_connections', 'Connections turned away.'],
  ['received_bytes_total', 'total_net_input_bytes', 'Bytes read from clients.'],
  ['sent_bytes_total', 'total_net_output_bytes', 'Bytes of replies.'],
  ['missing_key_lookups_total', 'keyspace_misses', 'Reads of a filter that does not exist.'],
  ['expired_keys_total', 'expired_keys', 'Keys that have expired.'],
  ['memory_used_bytes', 'used_memory', 'Memory that counts against maxmemory.'],
  ['memory_max_bytes', 'maxmemory', 'The maxmemory setting.'],
  ['memory_resident_bytes', 'used_memory_rss', 'Resident memory of the process.'],
  ['rebuilds', 'rebuilds', 'Rebuilds under way.'],
  ['loading', 'loading', '1 while the data is being loaded.'],
  ['snapshot_in_progress', 'rdb_bgsave_in_progress', '1 while a snapshot is being written.'],
  [
    'snapshot_last_success_timestamp_seconds',
    'rdb_last_save_time',
    'When the last snapshot was saved.',
  ],
  ['snapshot_last_ok', 'rdb_last_bgsave_status', '0 if the last snapshot failed.'],
  ['snapshot_unsaved_changes', 'rdb_changes_since_last_save', 'Changes since the last snapshot.'],
  ['snapshots_total', 'rdb_saves', 'Snapshots saved.'],
  ['log_enabled', 'aof_enabled', '1 if writes are logged.'],
  ['log_last_write_ok', 'aof_last_write_status', '0 while the log cannot be written.'],
  ['stored_bytes', 'aof_current_size', 'Size of the snapshot and the log.'],
  ['replication_is_primary', 'role', '1 on a primary, and 0 on a replica.'],
  ['replication_link_up', 'master_link_status', '1 while a replica is connected to its primary.'],
  ['replication_replicas', 'connected_slaves', 'Connected replicas.'],
  ['replication_offset_bytes', 'master_repl_offset', 'Position in the stream of writes.'],
  ['replication_full_copies_total', 'sync_full', 'Full copies that were asked for.'],
  [
    'cluster_ok',
    'cluster_state',
    '1 if this node is in touch with etcd, and every slot has a shard.',
  ],
  ['cluster_slots_without_primary', 'cluster_slots_fail', 'Slots whose shard has no primary.'],
  ['cluster_shard_slots', 'cluster_my_slots', "Slots of this node's shard."],
  ['cluster_moving_slots', 'cluster_moving_slots', 'Slots that are being moved between shards.'],
  ['cluster_nodes', 'cluster_known_nodes', 'Nodes that are running.'],
  [
    'cluster_is_serving',
    'cluster_is_serving',
    "1 if this node is its shard's primary, and can prove it.",
  ],
  [
    'cluster_in_sync_nodes',
    'cluster_in_sync_nodes',
    'Nodes of this shard that have every acknowledged write.',
  ],
  [
    'cluster_waiting_writes',
    'cluster_waiting_writes',
    'Replies that are waiting for an in-sync replica.',
  ],
  ['lease_holders', 'lease_holders', 'Mirrors, and replicas that ask for leases.'],
  ['lease_waiting_writes', 'lease_waiting', 'Replies that are waiting for a holder.'],
  ['lease_waits_total', 'lease_waits', 'Replies that have waited for a holder.'],
  ['lease_wait_seconds_total', 'lease_wait_ms', 'Time that they have waited.'],
  [
    'lease_fence_seconds',
    'lease_fence_ms',
    'Time until leases from before a restart must have ended.',
  ],
  ['lease_own_seconds', 'own_lease_ms', "Time left of this replica's lease."],
];

const OF_FILTER: readonly (readonly [
  string,
  (report: FilterReport) => number | undefined,
  string,
])[] = [
  ['items', (report) => report.items, 'Items in the filter.'],
  ['capacity', (report) => report.capacity, 'Items that its layers have room for.'],
  [
    'initial_capacity',
    (report) => report.initialCapacity,
    'The capacity that it was created with.',
  ],
  ['fill_ratio', (report) => report.fill, 'Its items, as a share of the initial capacity.'],
  ['layers', (report) => report.layers, 'Its layers.'],
  ['bytes', (report) => report.bytes, 'The size of its arrays.'],
  ['asked_error_rate', (report) => report.askedRate, 'The false-positive rate that was asked for.'],
  [
    'estimated_error_rate',
    (report) => report.estimatedRate,
    'The false-positive rate that it is estimated to have now.',
  ],
  ['lookups_total', (report) => report.lookups, 'Items looked up since it was created or loaded.'],
  ['hits_total', (report) => report.hits, 'Lookups that returned 1.'],
  [
    'rebuilt_items',
    (report) => report.rebuiltItems,
    'Items so far in a rebuild that is under way.',
  ],
  [
    'lag_seconds',
    ({ source }) => source?.lagMs && source.lagMs / 1000,
    'How far a followed filter may be behind its source.',
  ],
  [
    'max_lag_seconds',
    ({ source }) => source && source.maxLagMs / 1000,
    'The lag at which its lookups fail.',
  ],
  [
    'audited_total',
    ({ source }) => source?.audited,
    'Zeros that its follower has asked the source about.',
  ],
  ['hidden_rows_total', ({ source }) => source?.hidden, 'Those of them that were wrong.'],
];

export async function renderMetrics(host: StatusHost, listing: Listing): Promise<string> {
  let [text, lastName] = ['', ''];
  for (const [name, metric] of metricsOf(host, listing)) {
    const registry = new Registry();
    registry.registerMetric(metric);
    const lines = await registry.getSingleMetricAsString(PREFIX + name);
    // The later pieces of one metric go without its two lines of HELP and TYPE.
    text += `${name === lastName ? lines.replace(/^.*\n.*\n?/, '') : lines}\n`;
    lastName = name;
    await nextTurn();
  }
  return text;
}

function* metricsOf(
  host: StatusHost,
  { filters, total, needingAttention }: Listing,
): Generator<[string, Metric]> {
  const info = infoOf(host);
  const commands = host.commands.all.flatMap(({ name, number }) => {
    const counts = host.stats.commands[number];
    return counts ? [{ command: name, counts }] : [];
  });
  const byCommand = (field: 'calls' | 'failed' | 'rejected'): Sample[] =>
    commands.map(({ command, counts }) => [{ command }, counts[field]]);
  const { user, system } = process.cpuUsage();

  yield metric('info', 'The version, as a label.', [
    [{ version: String(info.bloomery_version) }, 1],
  ]);
  yield metric('ready', '1 if lookups are served.', [[{}, Number(!unreadyReason(host))]]);
  yield metric('cpu_seconds_total', 'User and system time.', [[{}, (user + system) / 1e6]]);
  for (const [name, field, help] of FROM_INFO)
    yield metric(name, help, [[{}, numberOf(info, field)]]);
  yield metric('commands_total', 'Calls that ran.', byCommand('calls'));
  yield metric(
    'commands_failed_total',
    'Calls that ran and returned an error.',
    byCommand('failed'),
  );
  yield metric(
    'commands_rejected_total',
    'Calls that were refused before they ran.',
    byCommand('rejected'),
  );
  yield durations(commands);
  const labelled = (label: string, counts: Iterable<[string, number]>): Sample[] =>
    [...counts].map(([name, count]) => [{ [label]: name }, count]);
  yield metric('errors_total', 'Error replies.', labelled('code', host.stats.errors));
  yield metric(
    'access_denied_total',
    'Denials by ACLs.',
    labelled('reason', Object.entries(host.stats.denials)),
  );
  yield metric('filters', 'Filters that this user may read, listed or not.', [[{}, total]]);
  yield metric('filters_needing_attention', 'Those of them that have a concern.', [
    [{}, needingAttention],
  ]);
  for (const [name, of, help] of OF_FILTER) {
    for (const piece of piecesOf(filters))
      yield metric(
        `filter_${name}`,
        help,
        piece.map((report) => [{ db: report.db, key: report.key }, of(report)]),
      );
  }
  for (const piece of piecesOf(filters)) {
    const samples = piece.flatMap(({ db, key, concerns }) =>
      concerns.map(({ name }): Sample => [{ db, key, concern: name }, 1]),
    );
    yield metric('filter_concern', '1 for each thing that needs attention.', samples);
  }
  for (const piece of piecesOf(filters)) {
    const samples = piece.flatMap(({ db, key, source }): Sample[] =>
      source ? [[{ db, key, source: source.name }, 1]] : [],
    );
    yield metric('filter_source', 'The source of a followed filter, as a label.', samples);
  }
}

/** Other clients are served between pieces. There is always one, so that each metric is declared. */
function* piecesOf(filters: readonly FilterReport[]): Generator<FilterReport[]> {
  for (let start = 0; start === 0 || start < filters.length; start += PIECE_FILTERS)
    yield filters.slice(start, start + PIECE_FILTERS);
}

function numberOf(info: InfoFields, field: string): number | undefined {
  const value = info[field];
  if (typeof value === 'string') return Number(['ok', 'up', 'master'].includes(value));
  return value !== undefined && field.endsWith('_ms') ? value / 1000 : value;
}

function metric(name: string, help: string, samples: readonly Sample[]): [string, Metric] {
  const labelNames = Object.keys(samples[0]?.[0] ?? {});
  const options = { name: PREFIX + name, help, labelNames, registers: [] };
  const made = name.endsWith('_total') ? new Counter(options) : new Gauge(options);
  // Without labels it starts with a sample of 0, and what is unknown must have none.
  made.remove({});
  for (const [labels, value] of samples) if (value !== undefined) made.inc(labels, value);
  return [name, made];
}

/** prom-client's own Histogram must be shown each call, so this gives it the counts instead. */
function durations(
  commands: readonly { command: string; counts: CommandStats }[],
): [string, Metric] {
  const name = 'command_duration_seconds';
  const values = commands.flatMap(({ command, counts }) => {
    const sample = (suffix: string, value: number, more: Labels = {}): object => ({
      metricName: `${PREFIX}${name}_${suffix}`,
      labels: { command, ...more },
      value,
    });
    let calls = 0;
    const buckets = [...counts.buckets].map((count, index) => {
      calls += count;
      return sample('bucket', calls, {
        le: index < LATENCY_BUCKETS - 1 ? 2 ** index / 1e6 : '+Inf',
      });
    });
    return [...buckets, sample('sum', counts.durationMs / 1000), sample('count', calls)];
  });
  const help = 'Time that a call ran for. Pipelined calls that ran as a batch share its time.';
  const described = { name: PREFIX + name, help, type: 'histogram' };
  return [name, { ...described, get: () => ({ ...described, values }) } as unknown as Metric];
}
