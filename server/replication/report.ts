// ROLE and INFO replication, with the field names and values that Sentinel expects.

import { secondsSince } from '../../engine/session/description.ts';
import type { InfoFields } from '../../protocol/fields.ts';
import type { Value } from '../../protocol/reply-writer.ts';
import type { Settings } from '../config/settings.ts';
import type { Follower } from './follower.ts';
import type { Replication } from './replication.ts';

export function describeRole({ follower, stream, replicas }: Replication): Value {
  if (follower)
    return [
      'slave',
      follower.primary.host,
      follower.primary.port,
      follower.state,
      follower.hasCopy ? stream.offset : -1,
    ];
  const online = [...replicas.replicas.values()].filter(({ state }) => state === 'online');
  return [
    'master',
    stream.offset,
    online.map(({ host, port, ackedOffset }) => [host, String(port), String(ackedOffset ?? 0)]),
  ];
}

export function replicationSection(replication: Replication, settings: Settings): InfoFields {
  const { follower, stream, replicas } = replication;
  const { replicaof } = settings;
  const lines = [...replicas.replicas.values()]
    .filter(({ isClosed, isBackup }) => !isClosed && !isBackup)
    .map(({ host, port, state, ackedOffset = 0, heardAtMs }, index) => [
      `slave${index}`,
      `ip=${host},port=${port},state=${state},offset=${ackedOffset},lag=${secondsSince(heardAtMs)}`,
    ]);
  return {
    // While it loads, a replica has no follower yet, and must not report itself as a primary.
    role: replicaof ? 'slave' : 'master',
    master_host: replicaof?.host,
    master_port: replicaof?.port,
    ...(follower
      ? followerFields(follower, replication, settings)
      : replicaof && { master_link_status: 'down', slave_priority: 0 }),
    connected_slaves: lines.length,
    ...Object.fromEntries(lines),
    master_failover_state: 'no-failover',
    master_replid: stream.id,
    master_replid2: stream.previousId,
    master_repl_offset: stream.offset,
    second_repl_offset: stream.previousEnd,
    repl_backlog_active: Number(stream.isActive),
    repl_backlog_size: settings['repl-backlog-size'],
    repl_backlog_first_byte_offset: stream.isActive ? stream.offset - stream.backlogBytes + 1 : 0,
    repl_backlog_histlen: stream.backlogBytes,
  };
}

function followerFields(
  follower: Follower,
  replication: Replication,
  settings: Settings,
): InfoFields {
  const { state, downSinceMs, hasCopy } = follower;
  const isUp = state === 'connected';
  return {
    master_link_status: isUp ? 'up' : 'down',
    master_last_io_seconds_ago: isUp ? Math.floor(follower.silentMs / 1000) : -1,
    master_sync_in_progress: Number(state === 'sync'),
    slave_read_repl_offset: replication.stream.offset,
    slave_repl_offset: replication.stream.offset,
    master_link_down_since_seconds: isUp
      ? undefined
      : downSinceMs === undefined
        ? -1
        : secondsSince(downSinceMs),
    // Sentinel never promotes a replica of priority 0, and one without a copy would lose everything.
    slave_priority: hasCopy ? settings['replica-priority'] : 0,
    slave_read_only: 1,
    replica_announced: 1,
    master_link_error: follower.lastError,
    master_link_warning: follower.warning,
    replica_skipped_keys: follower.skippedKeys,
    replica_skipped_commands: follower.applier.skippedCommands,
  };
}
