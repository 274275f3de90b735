// What a node does while it is its shard's primary.

import type { Changes, Etcd } from '../../client/cluster/etcd.ts';
import {
  handoverKey,
  leaderKey,
  leftoversKey,
  nodeKey,
  put,
  type SyncRecord,
  syncKey,
  type View,
} from '../../client/cluster/records.ts';
import { hazard } from '../../client/hazard.ts';
import { SlotSet } from '../../protocol/topology.ts';
import type { ClusterHost } from './host.ts';
import { InSync } from './in-sync.ts';
import { Moves } from './moves/moves.ts';
import { PartOwners } from './part-owners.ts';

export class Primary {
  readonly inSync: InSync;
  readonly moves: Moves;
  readonly partOwners = new PartOwners();
  /** While this is set it serves nobody, since the role may pass at any moment. */
  isHandingOver = false;
  /** Where the stream stood at the last tick. A replica that has got so far is keeping up. */
  private recentOffset: number;
  private slotsRevision: number | undefined;

  constructor(
    private readonly host: ClusterHost,
    private readonly etcd: Etcd,
    private readonly id: string,
    /** The revision of the leader key that made it the primary. */
    readonly term: number,
    members: readonly string[],
  ) {
    this.inSync = new InSync(
      host.replication,
      members.filter((member) => member !== id),
    );
    this.recentOffset = host.replication.writtenOffset;
    this.moves = new Moves(host, etcd, term);
  }

  /** Call with each read of etcd. */
  review(view: View): void {
    if (view.slots?.revision !== this.slotsRevision) {
      const owned = new SlotSet(view.rangesOf(this.shard));
      this.partOwners.keepOnly((slot) => owned.has(slot));
    }
    this.slotsRevision = view.slots?.revision;
    this.moves.review(view);
  }

  /** Call when this node is no longer the primary. */
  stop(): void {
    this.inSync.failAll();
    this.moves.stop();
  }

  private get shard(): string {
    return this.host.settings['cluster-shard'];
  }

  /** Call several times a second. Returns whether `maintain` has something to do. */
  tick(view: View): boolean {
    const others = view.nodes.filter(({ id, shard }) => shard === this.shard && id !== this.id);
    this.inSync.awaitCaughtUp(
      others.map(({ id }) => id),
      this.recentOffset,
    );
    this.recentOffset = this.host.replication.writtenOffset;
    const { joining, leaving } = this.changesTo(view);
    return joining.length + leaving.length > 0 || this.isHandingOver || !!this.leftoversChange();
  }

  /** Makes at most one change in etcd. Returns whether it tried to. */
  async maintain(view: View): Promise<boolean> {
    const { joining, leaving } = this.changesTo(view);
    if (joining.length + leaving.length === 0)
      return (await this.handOver(view)) || this.recordLeftovers(view);
    const { history, members } = view.sync(this.shard) as SyncRecord;
    const next = [...members, ...joining].filter((id) => !leaving.includes(id));
    // Even if no listed node leaves, this voids any earlier change that timed out and would list one.
    const isDone = await this.etcd.change(
      view.unchanged(leaderKey(this.shard), syncKey(this.shard)),
      {
        [syncKey(this.shard)]: put({ history, members: next }),
      },
    );
    if (!isDone) return true;
    this.inSync.release(leaving);
    const nameOf = (id: string): string => {
      const node = view.node(id);
      return node ? `${node.host}:${node.port}` : id;
    };
    for (const id of joining) this.host.logger.notice(`replica ${nameOf(id)} is in sync`);
    for (const id of leaving)
      this.host.logger.warning(`replica ${nameOf(id)} is too slow, and has left the in-sync set`);
    return true;
  }

  private async recordLeftovers(view: View): Promise<boolean> {
    const change = this.leftoversChange();
    const keys = [leaderKey(this.shard), leftoversKey(this.shard)];
    if (change) await this.etcd.change(view.unchanged(...keys), change);
    return change !== undefined;
  }

  private leftoversChange(): Changes | undefined {
    return this.moves.leftoversChange(() => this.inSync.haveEveryWrite);
  }

  private changesTo(view: View): { joining: string[]; leaving: string[] } {
    const members = view.sync(this.shard)?.members ?? [];
    const leaving = this.inSync.laggards(this.host.settings['cluster-sync-timeout-ms']);
    const joining = this.inSync
      .listable()
      .filter((id) => !members.includes(id) && !leaving.includes(id));
    return { joining, leaving };
  }

  /** Passes the role to the node that `bloomery cluster failover` has named. */
  private async handOver(view: View): Promise<boolean> {
    const { shard } = this;
    const successor = view.node(view.handover(shard)?.id);
    const isEligible =
      successor && successor.id !== this.id && view.sync(shard)?.members.includes(successor.id);
    this.isHandingOver = Boolean(isEligible);
    if (!successor || !isEligible) return false;
    if (hazard('a handover waits for writes', this.inSync.size > 0)) return false;
    // The leases that it granted rest on its own, which is about to be cut short.
    if (hazard('a handover waits for leases', this.host.leases.outstandingMs > 0)) return false;
    const keys = [leaderKey(shard), syncKey(shard), handoverKey(shard), nodeKey(successor.id)];
    await this.etcd.change(view.unchanged(...keys), {
      [leaderKey(shard)]: put({ id: successor.id }, successor.lease),
      [handoverKey(shard)]: undefined,
    });
    return true;
  }
}
