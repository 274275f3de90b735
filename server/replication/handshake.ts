import type { ClusterControl } from '../../engine/session/host.ts';
import { formatSetting, parseSetting, type Settings } from '../config/settings.ts';
import type { PrimarySocket } from './primary-socket.ts';

/**
 * Redis forwards commands as they were typed, so these settings must match, or an add would create
 * a different filter here.
 */
const SHARED_DEFAULTS = [
  'bf-error-rate',
  'bf-initial-size',
  'bf-expansion-factor',
  'cf-initial-size',
  'cf-bucket-size',
  'cf-max-iterations',
  'cf-expansion-factor',
] as const;

/**
 * What a primary's INFO says about it. One that refuses INFO is assumed to be a standalone Redis.
 */
export interface PrimaryInfo {
  /** Changes with each start of its process. */
  readonly runId: string | undefined;
  /** Whether its stream is Redis's: it is Redis, or it passes on the stream of a Redis that it follows. */
  readonly hasRedisStream: boolean;
  readonly isClusterNode: boolean;
  /** Whether it is known to have started with no keys. */
  readonly startedEmpty: boolean;
  /** The longest lease that it has granted; undefined if it has no leases. */
  readonly longestLeaseMs: number | undefined;
}

/** Introduces us to a primary. */
export async function greet(
  primary: PrimarySocket,
  settings: Settings,
  cluster?: ClusterControl,
): Promise<PrimaryInfo> {
  const bytes = (text: string): Buffer => Buffer.from(text, 'latin1');
  if (settings.masterauth) {
    const user = settings.masteruser ? [bytes(settings.masteruser)] : [];
    const [reply] = await primary.call('AUTH', ...user, bytes(settings.masterauth));
    // Only the code is quoted: an error may echo the password.
    if (reply.startsWith('-'))
      throw new Error(`the primary refused masterauth (${reply.slice(1).split(' ')[0]})`);
  }
  const [pong] = await primary.call('PING');
  if (pong.startsWith('-NOAUTH')) throw new Error('the primary wants a password: set masterauth');
  if (!pong.startsWith('+')) throw new Error(`the primary is not ready: ${pong.slice(1)}`);

  const info = await askInfo(primary);
  if (info.hasRedisStream) await checkDefaults(primary, settings);

  const ownPort = settings['tls-replication']
    ? settings['tls-port'] || settings.port
    : settings.port || settings['tls-port'];
  await primary.call('REPLCONF', 'listening-port', settings['replica-announce-port'] || ownPort);
  if (settings['replica-announce-ip'])
    await primary.call('REPLCONF', 'ip-address', settings['replica-announce-ip']);
  await primary.call('REPLCONF', 'capa', 'eof', 'capa', 'psync2', 'capa', 'bloomery');
  if (cluster) await introduceNode(primary, cluster);
  else await primary.call('REPLCONF', 'capa', 'bloomery-slots');
  return info;
}

async function introduceNode(
  primary: PrimarySocket,
  { id, shard, topology }: ClusterControl,
): Promise<void> {
  const expected = topology.named(shard)?.primary?.id ?? '';
  const [reply] = await primary.call('REPLCONF', 'node', id, 'primary', expected);
  if (!reply.startsWith('+'))
    throw new Error(`the primary refused this node: ${reply.slice(1, 200)}`);
}

async function askInfo(primary: PrimarySocket): Promise<PrimaryInfo> {
  let text = '';
  for (const section of ['server', 'cluster', 'persistence'])
    text += `${await primary.call('INFO', section)}\n`;
  const field = (name: string): string | undefined =>
    new RegExp(`^${name}:(.*)`, 'm').exec(text)?.[1];
  const longest = field('bloomery_longest_lease_ms');
  return {
    runId: field('run_id'),
    hasRedisStream: !field('bloomery_version') || field('bloomery_stream_origin') === 'redis',
    isClusterNode: field('cluster_enabled') === '1' || field('redis_mode') === 'cluster',
    longestLeaseMs: longest === undefined ? undefined : Number(longest),
    // Redis's count leaves out what it replayed from its log.
    startedEmpty:
      field('bloomery_started_empty') === '1' ||
      (field('rdb_last_load_keys_loaded') === '0' && field('aof_enabled') === '0'),
  };
}

/** A Redis that does not report its defaults is assumed to have the same as ours. */
async function checkDefaults(primary: PrimarySocket, settings: Settings): Promise<void> {
  const told = await primary.call('CONFIG', 'GET', '*[bc]f-*');
  for (const name of SHARED_DEFAULTS) {
    // Some versions put the module's name in front.
    const at = told.findIndex(
      (field, index) => index % 2 === 0 && [name, `bf.${name}`].includes(field),
    );
    if (at >= 0 && parseSetting(name, told[at + 1])[name] !== settings[name]) {
      throw new Error(
        `the primary's ${name} is ${told[at + 1]} and ours is ${formatSetting(settings, name)}: make them match`,
      );
    }
  }
}
