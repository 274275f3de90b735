import os from 'node:os';
import type { Address } from '../../client/address.ts';
import type { EtcdAccess } from '../../client/cluster/etcd.ts';
import { fromLatin1 } from '../config/kinds.ts';
import type { Settings } from '../config/settings.ts';
import { readPem } from '../net/tls.ts';

/** Where clients and other nodes reach this one. */
export function announcedAddress(settings: Settings): Address {
  const bound = settings.bind.filter((address) => address[0] !== '-');
  const isEverywhere =
    bound.length === 0 || bound.some((address) => /^(\*|0\.0\.0\.0|::\*?)$/.test(address));
  const reachable = bound.find((address) => !/^(127\.|::1$|localhost$)/.test(address)) ?? bound[0];
  return {
    host: settings['cluster-announce-ip'] || (isEverywhere ? os.hostname() : reachable),
    port:
      settings['cluster-announce-port'] ||
      settings[settings['tls-replication'] ? 'tls-port' : 'port'],
  };
}

/** Throws ConfigError. */
export function etcdAccess(settings: Settings): EtcdAccess {
  return {
    urls: settings['cluster-etcd'],
    user: fromLatin1(settings['cluster-etcd-user']),
    password: fromLatin1(settings['cluster-etcd-password']),
    tls: {
      ca: readPem(settings, 'cluster-etcd-ca-file'),
      cert: readPem(settings, 'cluster-etcd-cert-file'),
      key: readPem(settings, 'cluster-etcd-key-file'),
    },
  };
}
