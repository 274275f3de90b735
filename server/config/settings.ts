import { LONGEST_LEASE_MS } from '../../client/held-lease.ts';
import * as bloom from '../../filters/bloom/redis-sizing.ts';
import * as cuckoo from '../../filters/cuckoo/redis-state.ts';
import { LAYOUTS } from '../../filters/layouts/index.ts';
import { MAX_LISTED_FILTERS } from '../../reports/ranking.ts';
import { availableBytes } from '../system/memory.ts';
import {
  addresses,
  clusterName,
  directory,
  fileName,
  filePath,
  hostName,
  hostNames,
  httpUrls,
  integer,
  invalid,
  memory,
  memoryIn,
  oneOf,
  permissions,
  port,
  primaryAddress,
  rate,
  replicaOutputLimit,
  saveRules,
  secret,
  yesNo,
} from './kinds.ts';
import { fixed, live, type Setting } from './setting.ts';

/**
 * The rest is for Node, for clients' buffers, and for the old values that a running snapshot keeps.
 */
const DEFAULT_MEMORY_SHARE = 0.7;

/** Every setting. Parsing, --help, CONFIG and docs/settings.md all come from here. */
export const SETTINGS = {
  port: fixed(port, '6379', 'TCP port; 0 for none.'),
  bind: fixed(
    addresses,
    '127.0.0.1',
    'Addresses to listen on. * is every IPv4 one; a leading - makes one optional.',
  ),
  unixsocket: fixed(filePath, '', 'Path of a Unix socket to listen on.'),
  unixsocketperm: fixed(
    permissions,
    '0',
    'Mode of the Unix socket, in octal; 0 leaves it to the umask.',
  ),
  maxclients: live(
    integer(1),
    '10000',
    'Most connections at once. It is lowered to fit ulimit -n.',
  ),
  timeout: live(integer(0), '0', 'Seconds before an idle connection is closed; 0 for never.'),
  'tcp-keepalive': live(
    integer(0, 32767),
    '300',
    'Seconds between TCP keep-alive probes; 0 for none.',
  ),

  requirepass: live(secret, '', "The default user's password, which clients must give with AUTH."),
  aclfile: fixed(filePath, '', 'File of users, for ACL LOAD and ACL SAVE, in place of user lines.'),
  'acllog-max-len': live(integer(0, 10_000), '128', 'Entries that ACL LOG keeps.'),
  'acl-pubsub-default': live(
    oneOf('resetchannels', 'allchannels'),
    'resetchannels',
    'The channels that a new user has: resetchannels for none, or allchannels.',
  ),
  'protected-mode': live(yesNo, 'yes', 'Without a password, accept only clients on this machine.'),
  'tls-port': fixed(port, '0', 'TLS port; 0 for none.'),
  'tls-cert-file': fixed(filePath, '', "The server's certificate chain, in PEM."),
  'tls-key-file': fixed(filePath, '', "The server's private key, in PEM."),
  'tls-ca-cert-file': fixed(filePath, '', "The authorities that sign peers' certificates, in PEM."),
  'tls-auth-clients': fixed(
    oneOf('yes', 'no', 'optional'),
    'yes',
    'Whether TLS clients must show a certificate.',
  ),

  'http-port': fixed(port, '0', 'Port of the status page, metrics and health checks; 0 for none.'),
  'http-bind': fixed(addresses, '127.0.0.1', 'Addresses to serve HTTP on, written as for bind.'),
  'http-hosts': live(
    hostNames,
    '',
    "Names by which HTTP clients reach this server, other than localhost and the machine's own.",
  ),
  'http-max-filters': live(
    integer(0, MAX_LISTED_FILTERS),
    '100',
    'How many filters the metrics and the status page list.',
  ),

  dir: fixed(directory, '.', 'Directory for the snapshot and the log.'),
  dbfilename: fixed(fileName, 'dump.rdb', 'Name of the snapshot.'),
  save: live(
    saveRules,
    '3600 1 300 100 60 10000',
    'Pairs of seconds and changes: a snapshot starts once both of a pair are reached. "" turns these off, and the snapshot at shutdown too.',
  ),
  'stop-writes-on-bgsave-error': live(
    yesNo,
    'yes',
    'With save rules, refuse writes while snapshots fail.',
  ),
  appendonly: live(yesNo, 'yes', 'Log each write before replying to it.'),
  appendfsync: live(
    oneOf('everysec', 'always', 'no'),
    'everysec',
    'When the log is synced to the disk: everysec, always or no.',
  ),
  'auto-aof-rewrite-percentage': live(
    integer(0),
    '100',
    "Replace the log with a new snapshot when it exceeds this percentage of the last snapshot's size; 0 for never.",
  ),
  'auto-aof-rewrite-min-size': live(
    memory,
    '64mb',
    'Do not replace the log automatically while it is smaller than this.',
  ),
  'import-rdb': fixed(
    filePath,
    '',
    'An RDB file to take the filters from at the start. It is never written to.',
  ),

  replicaof: fixed(
    primaryAddress,
    '',
    'Host and port of the primary to follow. The REPLICAOF command changes it.',
  ),
  masterauth: live(secret, '', "The primary's password."),
  masteruser: live(secret, '', 'The user to authenticate as, for a primary with ACLs.'),
  'tls-replication': live(yesNo, 'no', 'Connect to the primary over TLS.'),
  'replica-serve-stale-data': live(
    yesNo,
    'no',
    'Serve lookups from possibly stale data while the link to the primary is down.',
  ),
  'replica-lease-ms': live(
    integer(0, LONGEST_LEASE_MS),
    '0',
    'Hold a lease of this length from the primary, and refuse lookups without it; 0 for none.',
  ),
  'max-lease-ms': live(
    integer(0, LONGEST_LEASE_MS),
    '5000',
    'The longest lease to grant, and so the longest that a holder can delay a write; 0 to grant none.',
  ),
  'max-lease-holders': live(
    integer(0, 10_000),
    '64',
    'The most mirrors, and replicas with leases, that may be here at once.',
  ),
  'replica-priority': live(
    integer(0),
    '100',
    'Sentinel promotes the replica with the lowest value, and never one with 0.',
  ),
  'replica-announce-ip': live(hostName, '', 'The address that a replica gives as its own.'),
  'replica-announce-port': live(
    port,
    '0',
    'The port that a replica gives as its own; 0 for the one it listens on.',
  ),
  'repl-backlog-size': live(
    memoryIn(1, 2 ** 30),
    '64mb',
    'Latest writes kept so that a replica can resume without a full copy.',
  ),
  'repl-timeout': live(
    integer(1),
    '60',
    'Seconds of silence before a replication link is dropped.',
  ),
  'repl-ping-replica-period': live(
    integer(1),
    '10',
    'Seconds between pings to replicas. Keep it below their repl-timeout.',
  ),
  'client-output-buffer-limit': live(
    replicaOutputLimit,
    'replica 256mb 64mb 60',
    'Drop a replica whose unsent output exceeds the first size, or exceeds the second for that many seconds; 0 for no limit.',
  ),
  'min-replicas-to-write': live(
    integer(0),
    '0',
    'Refuse writes with fewer good replicas than this.',
  ),
  'min-replicas-max-lag': live(
    integer(0),
    '10',
    'A replica counts as good if its last ack is at most this many seconds old.',
  ),

  'cluster-etcd': fixed(
    httpUrls,
    '',
    "URLs of etcd's members. With them, this server is a node of a cluster.",
  ),
  'cluster-name': fixed(
    clusterName,
    'bloomery',
    'Which cluster to join, if several share one etcd.',
  ),
  'cluster-shard': fixed(clusterName, '', 'Which shard to join.'),
  'cluster-announce-ip': fixed(
    hostName,
    '',
    "The address that clients and nodes are sent to; by default that of bind, or the machine's name.",
  ),
  'cluster-announce-port': fixed(
    port,
    '0',
    'The port that they are sent to; 0 for port, or with tls-replication for tls-port.',
  ),
  'cluster-lease-seconds': fixed(
    integer(2, 300),
    '5',
    'How long a primary serves without hearing from etcd, and so how long a failover takes.',
  ),
  'cluster-sync-timeout-ms': live(
    integer(10, 60_000),
    '1000',
    'How long a write waits for a replica before that one leaves the in-sync set.',
  ),
  'cluster-etcd-user': fixed(secret, '', 'The user to sign in to etcd as.'),
  'cluster-etcd-password': fixed(secret, '', "That user's password."),
  'cluster-etcd-ca-file': fixed(
    filePath,
    '',
    "The authority that signed etcd's certificates, in PEM.",
  ),
  'cluster-etcd-cert-file': fixed(filePath, '', 'A client certificate for etcd, in PEM.'),
  'cluster-etcd-key-file': fixed(filePath, '', "That certificate's private key, in PEM."),

  databases: fixed(integer(1, 1024), '16', 'How many databases SELECT can choose from.'),
  maxmemory: {
    ...live(
      memory,
      String(Math.floor(DEFAULT_MEMORY_SHARE * availableBytes())),
      'Most bytes for filters and keys; 0 for all the memory there is.',
    ),
    initialDescription: `${DEFAULT_MEMORY_SHARE * 100}% of memory`,
  },
  'maxmemory-policy': live(
    oneOf('noeviction'),
    'noeviction',
    'Only noeviction: an evicted filter would report its items as absent.',
  ),

  loglevel: live(
    oneOf('debug', 'verbose', 'notice', 'warning', 'nothing'),
    'notice',
    'Least level to log: debug, verbose, notice, warning or nothing.',
  ),
  logfile: fixed(filePath, '', 'File to log to, in place of standard output.'),
  'native-calls': fixed(
    yesNo,
    'yes',
    'On Linux, use the optional package koffi to read and write sockets faster.',
  ),
  'command-slice-ms': live(
    integer(0, 10_000),
    '2',
    'Milliseconds that a long command runs before other clients are served; 0 for as little as possible.',
  ),
  'slowlog-log-slower-than': live(
    integer(-1, Number.MAX_SAFE_INTEGER),
    '10000',
    'A command that takes at least this many microseconds goes in SLOWLOG; -1 for never.',
  ),
  'slowlog-max-len': live(integer(0, 100_000), '128', 'Entries that SLOWLOG keeps.'),
  'latency-monitor-threshold': live(
    integer(0),
    '0',
    'A command that takes at least this many milliseconds is recorded for LATENCY; 0 for never.',
  ),
  'tracking-table-max-keys': live(
    integer(0),
    '1000000',
    'Most keys that CLIENT TRACKING remembers; 0 for as many as fit in 64 MiB, which is always the limit.',
  ),

  'bf-strict': live(
    yesNo,
    'no',
    'Make BF and CF lookups on a missing, wrong-typed or incomplete filter an error rather than 0.',
  ),
  'bf-auto-create': live(
    yesNo,
    'yes',
    'Let a BF or CF add create a missing filter. With no, it is an error.',
  ),
  'bf-default-layout': live(
    oneOf(...LAYOUTS.filter(({ foreign }) => !foreign).map(({ name }) => name)),
    'classic',
    'Layout of a Bloom filter whose command names none. Redis loads only classic ones.',
  ),
  'bf-error-rate': live(
    rate(bloom.MAX_ERROR_RATE),
    '0.01',
    'Error rate of a Bloom filter that an add creates.',
  ),
  'bf-initial-size': live(
    integer(1, bloom.MAX_CAPACITY),
    '100',
    'Capacity of a Bloom filter that an add creates.',
  ),
  'bf-expansion-factor': live(
    integer(0, bloom.MAX_EXPANSION),
    '2',
    "Each new Bloom layer's capacity, as a multiple of the previous one's; 0 for no growth.",
  ),
  'cf-initial-size': live(
    integer(2, cuckoo.MAX_CAPACITY),
    '1024',
    'Capacity of a cuckoo filter that an add creates.',
  ),
  'cf-bucket-size': live(integer(1, cuckoo.MAX_BUCKET_SIZE), '2', 'Slots in a cuckoo bucket.'),
  'cf-max-iterations': live(
    integer(1, cuckoo.MAX_ITERATIONS),
    '20',
    'Evictions that an insert tries before the filter grows.',
  ),
  'cf-expansion-factor': live(
    integer(0, cuckoo.MAX_EXPANSION),
    '1',
    "Each new cuckoo layer's size, as a multiple of the previous one's; 0 for no growth.",
  ),
  'cf-max-expansions': live(
    integer(1, cuckoo.MAX_LAYERS + 1),
    '32',
    "Most layers in a cuckoo filter of RedisBloom's kind.",
  ),
};

export type SettingName = keyof typeof SETTINGS;
export type Settings = {
  [Name in SettingName]: ReturnType<(typeof SETTINGS)[Name]['kind']['parse']>;
};

export const SETTING_NAMES = Object.keys(SETTINGS) as SettingName[];

/**
 * The setting that a name stands for, in any letter case, and with "slave" accepted for "replica".
 */
export function settingNamed(name: string): SettingName | undefined {
  return SETTING_NAMES.find((known) => known === name.toLowerCase().replace('slave', 'replica'));
}

export function parseSetting(name: SettingName, text: string): Partial<Settings> {
  return { [name]: SETTINGS[name].kind.parse(text) };
}

export function formatSetting(settings: Settings, name: SettingName): string {
  return (SETTINGS[name] as Setting).kind.format(settings[name]);
}

export function defaultSettings(): Settings {
  return Object.fromEntries(
    SETTING_NAMES.map((name) => [name, SETTINGS[name].kind.parse(SETTINGS[name].initial)]),
  ) as Settings;
}

/** Checks the rules that involve more than one setting. */
export function checkSettings(settings: Settings): void {
  if (settings['cf-initial-size'] < 2 * settings['cf-bucket-size']) {
    invalid('cf-initial-size must be at least twice cf-bucket-size');
  }
  if (settings['cluster-etcd'].length > 0) checkClusterSettings(settings);
  else if (settings['cluster-shard']) invalid('cluster-shard needs cluster-etcd');
}

function checkClusterSettings(settings: Settings): void {
  if (!settings['cluster-shard'] || !settings['cluster-name'])
    invalid('cluster-etcd needs cluster-shard and cluster-name');
  if (!settings.appendonly)
    invalid("a cluster's node needs appendonly yes, or a restart would lose acknowledged writes");
  const portName = settings['tls-replication'] ? 'tls-port' : 'port';
  if (!settings[portName]) invalid(`a cluster's node needs a ${portName}, for the other nodes`);
}
