import os from 'node:os';
import { clusterFields } from '../commands/cluster.ts';
import { type Host, REDIS_VERSION, REDISBLOOM_VERSION } from '../engine/session/host.ts';
import { unreadyReason } from '../engine/stages/admit.ts';
import { FAMILIES } from '../filters/families/traits.ts';
import type { Family } from '../filters/filter.ts';
import type { InfoFields } from '../protocol/fields.ts';
import { countSlots } from '../protocol/topology.ts';
import { toLatin1 } from './config/kinds.ts';
import { replicationSection } from './replication/report.ts';
import type { Server } from './server.ts';
import { availableBytes } from './system/memory.ts';
import { VERSION } from './version.ts';

/** INFO's sections, under Redis's names wherever Redis has the figure. */
export function infoSections(server: Server): Host['info'] {
  return {
    Server: () => serverSection(server),
    Clients: () => clientsSection(server),
    Memory: () => memorySection(server),
    Persistence: () => persistenceSection(server),
    Stats: () => statsSection(server),
    Replication: () => replicationSection(server.replication, server.settings),
    Leases: () => server.leases.info(),
    CPU: cpuSection,
    Modules: () => ({
      module: `name=bf,ver=${REDISBLOOM_VERSION},api=1,filters=0,usedby=[],using=[],options=[]`,
    }),
    bf: () =>
      Object.assign(
        {
          rebuilds: server.store.rebuilds,
          filters_with_parts: server.store.databases.reduce((sum, db) => sum + db.heads.size, 0),
          parts: server.store.databases.reduce((sum, db) => sum + db.parts.size, 0),
        },
        ...FAMILIES.map(({ name }) => familyTotals(server, name)),
      ),
    Commandstats: () => commandSection(server),
    Errorstats: () =>
      Object.fromEntries(
        [...server.stats.errors].map(([code, count]) => [`errorstat_${code}`, `count=${count}`]),
      ),
    Cluster: () => clusterSection(server),
    Keyspace: () => keyspaceSection(server),
  };
}

function serverSection(server: Server): InfoFields {
  const { runId, settings, startedAtMs, store, configuration, replication, leases, clients } =
    server;
  const uptimeSeconds = Math.floor((performance.now() - startedAtMs) / 1000);
  return {
    redis_version: REDIS_VERSION,
    bloomery_version: VERSION,
    bloomery_stream_origin: replication.follower?.applier.isFromRedis ? 'redis' : 'bloomery',
    bloomery_started_empty: Number(replication.startedEmpty),
    bloomery_longest_lease_ms: leases.longestMs,
    bloomery_native_calls: Number(clients.poller !== undefined),
    bloomery_ready: Number(unreadyReason(server) === undefined),
    multiplexing_api: clients.poller ? 'epoll' : 'libuv',
    node_version: process.versions.node,
    redis_mode: server.cluster ? 'cluster' : 'standalone',
    os: `${os.type()} ${os.release()} ${os.machine()}`,
    arch_bits: 64,
    process_id: process.pid,
    run_id: runId,
    tcp_port: settings.port || settings['tls-port'],
    server_time_usec: store.nowMs() * 1000,
    uptime_in_seconds: uptimeSeconds,
    uptime_in_days: Math.floor(uptimeSeconds / 86400),
    executable: toLatin1(process.argv[1] ?? process.execPath),
    config_file: toLatin1(configuration.file ?? ''),
  };
}

function clientsSection({ sessions, settings, replication, store, tracking }: Server): InfoFields {
  const all = [...sessions];
  return {
    connected_clients: all.filter(({ kind }) => kind !== 'replica').length,
    maxclients: settings.maxclients,
    blocked_clients: replication.waiters.size + store.locks.waiting,
    sliced_clients: all.filter(({ isSliced }) => isSliced).length,
    tracking_clients: tracking.trackers.size,
    pubsub_clients: all.filter(({ kind }) => kind === 'pubsub').length,
    watching_clients: all.filter(({ watched }) => watched.size > 0).length,
  };
}

function sizes(name: string, sizeBytes: number): InfoFields {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(sizeBytes, 1)) / 10));
  const human =
    power === 0 ? `${sizeBytes}B` : `${(sizeBytes / 1024 ** power).toFixed(2)}${'KMGT'[power - 1]}`;
  return { [name]: sizeBytes, [`${name}_human`]: human };
}

function memorySection({ store: { heap, discards }, settings }: Server): InfoFields {
  return {
    ...sizes('used_memory', heap.usedBytes),
    ...sizes('used_memory_rss', process.memoryUsage.rss()),
    ...sizes('used_memory_peak', heap.peakBytes),
    used_memory_overhead: heap.objectBytes,
    used_memory_dataset: heap.arrayBytes,
    mem_fragmentation_bytes: heap.wastedBytes,
    lazyfree_pending_objects: discards.size,
    ...sizes('total_system_memory', availableBytes()),
    ...sizes('maxmemory', settings.maxmemory),
    maxmemory_policy: settings['maxmemory-policy'],
  };
}

function persistenceSection({ persistence, settings, store }: Server): InfoFields {
  if (!persistence)
    return { loading: 1, async_loading: 0, aof_enabled: Number(settings.appendonly) };
  const { saver, log, scheduled } = persistence;
  const { job } = saver;
  const seconds = (ms: number | undefined): number =>
    ms === undefined ? -1 : Math.round(ms / 1000);
  const status = (failure: unknown): string => (failure ? 'err' : 'ok');
  return {
    loading: 0,
    async_loading: 0,
    rdb_changes_since_last_save: persistence.unsavedChanges,
    rdb_bgsave_in_progress: Number(job !== undefined || scheduled === 'BGSAVE'),
    rdb_last_save_time: Math.floor(saver.lastSaveAtMs / 1000),
    rdb_last_bgsave_status: status(saver.failure),
    rdb_last_bgsave_time_sec: seconds(saver.lastDurationMs),
    rdb_current_bgsave_time_sec: seconds(job && store.clock() - job.startedAtMs),
    rdb_saves: saver.saves,
    aof_enabled: Number(persistence.isLogging),
    aof_rewrite_in_progress: Number(job?.reason === 'BGREWRITEAOF' || job?.reason === 'log size'),
    aof_rewrite_scheduled: Number(scheduled === 'BGREWRITEAOF'),
    aof_last_bgrewrite_status: status(saver.failure),
    aof_last_write_status: status(persistence.logRefusal),
    aof_current_size: saver.sizeBytes + log.sizeBytes,
    aof_base_size: saver.sizeBytes,
  };
}

function statsSection({
  stats,
  store,
  traffic,
  tracking,
  replication,
  channels,
}: Server): InfoFields {
  return {
    total_connections_received: stats.connections,
    total_commands_processed: stats.commandCount,
    instantaneous_ops_per_sec: traffic.commandsPerSecond,
    total_net_input_bytes: stats.inputBytes,
    total_net_output_bytes: stats.outputBytes,
    rejected_connections: stats.rejectedConnections,
    sync_full: replication.replicas.counts.full,
    sync_partial_ok: replication.replicas.counts.resumed,
    sync_partial_err: replication.replicas.counts.notResumed,
    pubsub_channels: channels.size,
    expired_keys: store.expiredKeys,
    evicted_keys: 0,
    slice_pauses: store.slicer.pauses,
    keyspace_hits: stats.keyspaceHits,
    keyspace_misses: stats.keyspaceMisses,
    total_error_replies: stats.errorCount,
    tracking_total_keys: tracking.keys,
    tracking_total_items: tracking.items,
    acl_access_denied_auth: stats.denials.auth,
    acl_access_denied_cmd: stats.denials.command,
    acl_access_denied_key: stats.denials.key,
    acl_access_denied_channel: stats.denials.channel,
    acl_access_denied_lease: stats.denials.lease,
  };
}

function clusterSection({ cluster }: Server): InfoFields {
  if (!cluster) return { cluster_enabled: 0 };
  const shard = cluster.topology.named(cluster.shard);
  return {
    cluster_enabled: 1,
    ...clusterFields(cluster),
    cluster_shard: cluster.shard,
    cluster_is_serving: Number(cluster.isServing),
    cluster_in_sync_nodes: shard?.inSync.length ?? 0,
    cluster_is_in_sync: Number(shard?.inSync.includes(cluster.id) ?? false),
    cluster_my_slots: countSlots(shard ? [shard] : []),
    cluster_moving_slots: cluster.movingSlots,
    cluster_waiting_writes: cluster.waitingWrites,
    cluster_stray_keys: cluster.strayKeys,
    cluster_problem: cluster.problem,
  };
}

function cpuSection(): InfoFields {
  const { system, user } = process.cpuUsage();
  return { used_cpu_sys: (system / 1e6).toFixed(6), used_cpu_user: (user / 1e6).toFixed(6) };
}

/** Valkey's names, which exporters know. */
function familyTotals({ store }: Server, family: Family): InfoFields {
  const totals = store.totals.of(family);
  return {
    [`bf_${family}_total_memory_bytes`]: totals.arrayBytes,
    [`bf_${family}_num_objects`]: totals.filters,
    [`bf_${family}_num_filters_across_objects`]: totals.layers,
    [`bf_${family}_num_items_across_objects`]: totals.items,
    [`bf_${family}_capacity_across_objects`]: totals.capacity,
  };
}

function commandSection({ commands, stats }: Server): InfoFields {
  return Object.fromEntries(
    commands.all.flatMap(({ name, number }) => {
      const counts = stats.commands[number];
      if (!counts) return [];
      const { calls, rejected, failed } = counts;
      const usec = Math.round(counts.durationMs * 1000);
      const each = (usec / Math.max(calls, 1)).toFixed(2);
      return [
        [
          `cmdstat_${name}`,
          `calls=${calls},usec=${usec},usec_per_call=${each},rejected_calls=${rejected},failed_calls=${failed}`,
        ],
      ];
    }),
  );
}

function keyspaceSection({ store }: Server): InfoFields {
  const used = store.databases.filter(({ size }) => size > 0);
  return Object.fromEntries(
    used.map(({ index, listedSize, expiringSize }) => [
      `db${index}`,
      `keys=${listedSize},expires=${expiringSize},avg_ttl=0`,
    ]),
  );
}
