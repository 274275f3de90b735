// What the cluster subcommands have in common: their way to etcd.

import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Changes, type Conditions, type Etcd, EtcdError } from '../../client/cluster/etcd.ts';
import { connectToEtcd, View } from '../../client/cluster/records.ts';
import { ConfigError, clusterName, httpUrls, type Kind } from '../../server/config/kinds.ts';
import { Exit, fail } from '../shell/failure.ts';
import type { Option, Values } from '../shell/subcommand.ts';

const POLL_MS = 100;

export const ETCD_OPTIONS: Record<string, Option> = {
  etcd: { value: 'URL[,URL]', help: "etcd's members; by default BLOOMERY_CLUSTER_ETCD." },
  name: { value: 'NAME', help: 'The cluster-name of the nodes; by default bloomery.' },
  user: {
    value: 'NAME',
    help: 'The user to sign in to etcd as. BLOOMERY_CLUSTER_ETCD_PASSWORD has the password.',
  },
  cacert: { value: 'FILE', help: "For https://: the authority that signed etcd's certificates." },
  cert: { value: 'FILE', help: 'For https://: a client certificate.' },
  key: { value: 'FILE', help: "For https://: that certificate's private key." },
};

export class Admin {
  private readonly etcd: Etcd;
  private readonly members: number;

  constructor(values: Values) {
    const { env } = process;
    const urls = parse('etcd', httpUrls, values.etcd ?? env.BLOOMERY_CLUSTER_ETCD ?? '');
    if (urls.length === 0)
      fail(Exit.usage, 'say where etcd is, as in --etcd http://127.0.0.1:2379');
    const [ca, cert, key] = [values.cacert, values.cert, values.key].map((file) =>
      file ? fs.readFileSync(file) : undefined,
    );
    const login = {
      user: values.user ?? env.BLOOMERY_CLUSTER_ETCD_USER,
      password: env.BLOOMERY_CLUSTER_ETCD_PASSWORD,
    };
    const name = parse('name', clusterName, values.name ?? env.BLOOMERY_CLUSTER_NAME ?? 'bloomery');
    this.etcd = connectToEtcd({ urls, ...login, tls: { ca, cert, key } }, name);
    this.members = urls.length;
  }

  read(): Promise<View> {
    return this.attempt(this.members, async () => new View((await this.etcd.read()).items));
  }

  /** It is tried once, since a change that fails may yet take effect. */
  async change(conditions: Conditions, changes: Changes): Promise<void> {
    if (!(await this.attempt(1, () => this.etcd.change(conditions, changes))))
      fail(Exit.failed, 'the cluster changed meanwhile, and nothing was done: try again');
  }

  grant(seconds: number): Promise<string> {
    return this.attempt(this.members, () => this.etcd.grant(seconds));
  }

  /** Neither of these two fails: the lease then ends by itself. */
  async keepAlive(lease: string): Promise<void> {
    await this.attempt(this.members, () => this.etcd.keepAlive(lease)).catch(() => {});
  }

  async revoke(lease: string): Promise<void> {
    await this.etcd.revoke(lease).catch(() => {});
  }

  /** Returns false if the time ran out first. */
  async waitUntil(timeoutMs: number, holds: (view: View) => boolean): Promise<boolean> {
    for (
      const endMs = performance.now() + timeoutMs;
      performance.now() < endMs;
      await sleep(POLL_MS)
    )
      if (holds(await this.read())) return true;
    return false;
  }

  private async attempt<Result>(tries: number, work: () => Promise<Result>): Promise<Result> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof EtcdError)) throw error;
      return tries > 1 ? this.attempt(tries - 1, work) : fail(Exit.unreachable, error.message);
    }
  }
}

function parse<Value>(option: string, kind: Kind<Value>, text: string): Value {
  try {
    return kind.parse(text);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return fail(Exit.usage, `--${option}: ${error.message}`);
  }
}
