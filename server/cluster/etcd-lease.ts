// A node's lease in etcd, as the node sees it: counted from before it asked, so that it ends here first.

import { performance } from 'node:perf_hooks';
import type { Etcd } from '../../client/cluster/etcd.ts';
import { View } from '../../client/cluster/records.ts';
import { hazard } from '../../client/hazard.ts';

/** Allows for two clocks that run at different rates. */
const TRUSTED_SHARE = 0.95;
const RENEWALS_PER_LEASE = 5;

export class EtcdLease {
  id: string | undefined;
  private endsAtMs = 0;
  private renewedAtMs = Number.NEGATIVE_INFINITY;
  private canRead = true;

  constructor(
    private readonly etcd: Etcd,
    private readonly seconds: number,
  ) {}

  /** It reads the clock each time, since a frozen process wakes up with requests waiting. */
  get leftMs(): number {
    return Math.max(0, this.endsAtMs - performance.now());
  }

  get dueInMs(): number {
    return this.renewedAtMs + (1000 * this.seconds) / RENEWALS_PER_LEASE - performance.now();
  }

  /**
   * Reads the cluster, and first renews the lease if that is due. `apply` gets the view before the
   * renewal counts, so that a new lease never vouches for a role that was held under an old one.
   */
  async renewAndRead(apply: (view: View) => void): Promise<void> {
    const askedAtMs = performance.now();
    // A node that serves nobody, since it cannot read the cluster, must not keep its role.
    const renews = this.dueInMs <= 0 && (this.canRead || this.leftMs > 0);
    this.canRead = false;
    const renewal = renews ? await this.renew() : undefined;
    const { items, raftTerm } = await this.etcd.read();
    apply(new View(items));
    this.canRead = true;
    // An etcd leader that has been replaced, and does not know it yet, renews leases in vain.
    // The read needs a majority, and so shows the true term.
    if (!renewal?.seconds) return;
    if (hazard('a deposed leader renews a lease', renewal.raftTerm !== raftTerm)) return;
    this.renewedAtMs = askedAtMs;
    this.endsAtMs = askedAtMs + TRUSTED_SHARE * 1000 * renewal.seconds;
  }

  private async renew(): ReturnType<Etcd['keepAlive']> {
    this.id ??= await this.etcd.grant(this.seconds);
    const renewal = await this.etcd.keepAlive(this.id);
    if (hazard('a lease in etcd has ended', renewal.seconds === 0)) {
      this.id = undefined;
      this.endsAtMs = 0;
    }
    return renewal;
  }
}
