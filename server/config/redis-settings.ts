// Redis's settings that Bloomery lacks. Most have no bearing here, and are accepted and ignored.

import path from 'node:path';
import type { Directive } from './file.ts';
import { invalid, memory } from './kinds.ts';
import { SETTING_NAMES } from './settings.ts';

/** They tune Redis's process, its own data types, or how it does what we do in another way. */
const WITHOUT_BEARING = new Set(
  `active-defrag-cycle-max active-defrag-cycle-min active-defrag-ignore-bytes
  active-defrag-max-scan-fields active-defrag-threshold-lower active-defrag-threshold-upper
  active-expire-effort activedefrag activerehashing always-show-logo aof-disable-auto-gc
  aof-rewrite-cpulist aof-rewrite-incremental-fsync aof-timestamp-enabled aof-use-rdb-preamble
  bgsave-cpulist bio-cpulist busy-reply-threshold cluster-allow-pubsubshard-when-down
  cluster-allow-reads-when-down cluster-allow-replica-migration cluster-announce-bus-port
  cluster-announce-hostname cluster-announce-human-nodename
  cluster-announce-tls-port cluster-config-file cluster-link-sendbuf-limit
  cluster-migration-barrier cluster-node-timeout cluster-port cluster-preferred-endpoint-type
  cluster-replica-no-failover cluster-replica-validity-factor cluster-require-full-coverage
  crash-log-enabled crash-memcheck-enabled daemonize disable-thp dynamic-hz enable-debug-command
  enable-module-command enable-protected-configs hash-max-listpack-entries hash-max-listpack-value
  hash-max-ziplist-entries hash-max-ziplist-value hll-sparse-max-bytes hz ignore-warnings io-threads
  io-threads-do-reads jemalloc-bg-thread latency-tracking latency-tracking-info-percentiles
  lazyfree-lazy-eviction lazyfree-lazy-expire lazyfree-lazy-server-del lazyfree-lazy-user-del
  lazyfree-lazy-user-flush lfu-decay-time lfu-log-factor list-compress-depth list-max-listpack-size
  list-max-ziplist-entries list-max-ziplist-size list-max-ziplist-value locale-collate
  lua-replicate-commands lua-time-limit max-new-connections-per-cycle
  max-new-tls-connections-per-cycle maxmemory-eviction-tenacity maxmemory-samples
  no-appendfsync-on-rewrite oom-score-adj oom-score-adj-values pidfile proc-title-template
  propagation-error-behavior rdb-save-incremental-fsync rdbchecksum rdbcompression repl-backlog-ttl
  repl-disable-tcp-nodelay repl-diskless-load repl-diskless-sync repl-diskless-sync-delay
  repl-diskless-sync-max-replicas replica-full-sync-buffer-limit replica-ignore-disk-write-errors
  replica-ignore-maxmemory replica-lazy-flush sanitize-dump-payload server-cpulist
  set-max-intset-entries set-max-listpack-entries set-max-listpack-value set-proc-title
  shutdown-timeout stream-node-max-bytes stream-node-max-entries supervised syslog-enabled
  syslog-facility syslog-ident tcp-backlog tls-cluster tls-prefer-server-ciphers
  tls-session-cache-size tls-session-cache-timeout tls-session-caching zset-max-listpack-entries
  zset-max-listpack-value zset-max-ziplist-entries zset-max-ziplist-value`.split(/\s+/),
);

type Condition = [isHarmless: (value: string) => boolean, otherwise: string];

const only = (harmless: string, otherwise: string): Condition => [
  (value) => value.toLowerCase() === harmless,
  otherwise,
];
const atLeast = (limit: string): Condition => [
  (value) => /^\d{1,12}[kmg]?b?$/i.test(value) && memory.parse(value) >= memory.parse(limit),
  `the limit is always ${limit}`,
];

const CIPHERS = only(
  '',
  "choose versions and ciphers with Node's --tls-min-v1.3 and --tls-cipher-list",
);
const CLIENT_CERTIFICATE = only('', 'a replica shows tls-cert-file');
const REDIS_LOG =
  "run SAVE in Redis first, since Redis's log is not read, and then remove this line";
const SIGNALS = only('default', 'a signal saves if there are save rules');

/** These can be ignored only where they ask for what Bloomery does anyway. */
const CONDITIONAL = new Map<string, Condition>(
  Object.entries({
    'aof-load-truncated': only('yes', 'a write that a crash cut short is always dropped'),
    appenddirname: only('appendonlydir', REDIS_LOG),
    appendfilename: only('appendonly.aof', REDIS_LOG),
    'bind-source-addr': only('', 'the system chooses the address that a replica connects from'),
    'client-query-buffer-limit': atLeast('1gb'),
    'cluster-enabled': only('no', 'a cluster is set up with cluster-etcd'),
    'hide-user-data-from-log': only('no', 'the log names keys'),
    'maxmemory-clients': only('0', "clients' memory has limits of its own"),
    'notify-keyspace-events': only('', 'there are no keyspace notifications'),
    'proto-max-bulk-len': atLeast('512mb'),
    'rdb-del-sync-files': only('no', 'a snapshot for a replica stays on disk'),
    'rename-command': [
      () => false,
      'withhold commands with a line such as: user default ... -flushall',
    ],
    'replica-announced': only('yes', 'a replica is always announced'),
    'replica-read-only': only('yes', 'a replica never takes writes'),
    'shutdown-on-sigint': SIGNALS,
    'shutdown-on-sigterm': SIGNALS,
    'socket-mark-id': only('0', 'sockets cannot be marked'),
    'tls-ca-cert-dir': only('', 'put the authorities in tls-ca-cert-file'),
    'tls-ciphers': CIPHERS,
    'tls-ciphersuites': CIPHERS,
    'tls-client-cert-file': CLIENT_CERTIFICATE,
    'tls-client-key-file': CLIENT_CERTIFICATE,
    'tls-client-key-file-pass': CLIENT_CERTIFICATE,
    'tls-dh-params-file': CIPHERS,
    'tls-key-file-pass': only('', 'the key must not be encrypted'),
    'tls-protocols': [(value) => /^(|TLSv1\.2 TLSv1\.3)$/i.test(value), CIPHERS[1]],
  }),
);

/** Whether it is a setting of Redis's that can be ignored. Throws ConfigError if it is one that cannot. */
export function isIgnorable({ origin, name, tokens }: Directive): boolean {
  const plain = name.toLowerCase().replace('slave', 'replica').replaceAll('_', '-');
  const [isHarmless, otherwise] = CONDITIONAL.get(plain) ?? [];
  if (!isHarmless) return WITHOUT_BEARING.has(plain);
  return (
    isHarmless(tokens.join(' ')) ||
    invalid(`${origin}: Bloomery cannot do what ${plain} asks: ${otherwise}`)
  );
}

export function isFilterModule(file: string): boolean {
  return /redisbloom|rebloom|valkey.?bloom/i.test(path.basename(file));
}

/** Modules that only add types of data. Another may be one that checks passwords. */
const DATA_MODULE = /^(redisearch|rejson|redistimeseries)\b/i;
const OLD_ARGUMENTS = new Map([
  ['error-rate', 'bf-error-rate'],
  ['initial-size', 'bf-initial-size'],
]);

/** The settings that a `loadmodule` line gives. Throws ConfigError. */
export function moduleSettings({ origin, tokens: [file = '', ...args] }: Directive): Directive[] {
  const base = path.basename(file);
  if (DATA_MODULE.test(base)) return [];
  if (!isFilterModule(file))
    invalid(
      `${origin}: the module "${base}" cannot be loaded: only RedisBloom's commands are built in`,
    );
  return args.flatMap((argument, at) => {
    if (at % 2 === 1) return [];
    const plain = argument.toLowerCase().replaceAll('_', '-');
    const name =
      OLD_ARGUMENTS.get(plain) ??
      SETTING_NAMES.find((known) => known === plain && /^[bc]f-/.test(known)) ??
      invalid(`${origin}: RedisBloom has no argument "${argument}"`);
    return [{ origin, name, tokens: args.slice(at + 1, at + 2) }];
  });
}

/** Splits a `client-output-buffer-limit` line into the limit for replicas, and those that we fix. */
export function outputLimits(directive: Directive): { own: Directive[]; ignored: string[] } {
  const tokens = directive.tokens.join(' ').trim().split(/\s+/);
  const groups = tokens.flatMap((_, at) => (at % 4 === 0 ? [tokens.slice(at, at + 4)] : []));
  const isFixed = (group: string[]): boolean => /^(normal|pubsub)( \w+){3}$/i.test(group.join(' '));
  return {
    own: groups
      .filter((group) => !isFixed(group))
      .map((group) => ({ ...directive, tokens: group })),
    ignored: groups.filter(isFixed).map(([kind]) => `${directive.name} ${kind}`),
  };
}
