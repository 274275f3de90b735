import fs from 'node:fs';
import os from 'node:os';
import { messageOf } from '../../storage/errors.ts';
import { type Address, fromLatin1, invalid } from '../config/kinds.ts';
import type { Settings } from '../config/settings.ts';
import type { EtcdAccess } from './etcd.ts';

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
  const [ca, cert, key] = (
    ['cluster-etcd-ca-file', 'cluster-etcd-cert-file', 'cluster-etcd-key-file'] as const
  ).map((name) => {
    try {
      return settings[name] ? fs.readFileSync(settings[name]) : undefined;
    } catch (error) {
      return invalid(`cannot read ${name}: ${messageOf(error)}`);
    }
  });
  return {
    urls: settings['cluster-etcd'],
    user: fromLatin1(settings['cluster-etcd-user']),
    password: fromLatin1(settings['cluster-etcd-password']),
    tls: { ca, cert, key },
  };
}
