// This server as a node of a cluster: it reads etcd, takes the role that it finds there, and makes
// whatever change is due. Each change is one transaction, conditional on what was read.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Etcd } from '../../client/cluster/etcd.ts';
import {
  connectToEtcd,
  leaderKey,
  newHistory,
  nodeKey,
  put,
  SLOTS_KEY,
  type SlotsRecord,
  syncKey,
  View,
} from '../../client/cluster/records.ts';
import { refuse } from '../../engine/arguments/errors.ts';
import type { ClusterControl } from '../../engine/session/host.ts';
import type { Session } from '../../engine/session/session.ts';
import { CLUSTER_DOWN } from '../../engine/stages/routing.ts';
import { slotOfKey } from '../../protocol/slots.ts';
import { countSlots, SlotSet, Topology } from '../../protocol/topology.ts';
import { messageOf } from '../../storage/errors.ts';
import type { Persistence } from '../../storage/persistence/persistence.ts';
import { invalid } from '../config/kinds.ts';
import { announcedAddress, etcdAccess } from './addresses.ts';
import { EtcdLease } from './etcd-lease.ts';
import type { ClusterHost } from './host.ts';
import { Identity } from './identity.ts';
import { UNCONFIRMED } from './in-sync.ts';
import { Primary } from './primary.ts';

const RETRY_MS = 50;
const WATCH_RENEWAL_MS = 60_000;
/** Unless `replica-lease-ms` says otherwise, so that READONLY clients can use replicas. */
const REPLICA_LEASE_MS = 1000;

export class Membership implements ClusterControl {
  readonly shard: string;
  topology = new Topology();
  /** Why it is neither a primary nor a replica, or cannot reach etcd. */
  problem: string | undefined;
  private readonly etcd: Etcd;
  private readonly lease: EtcdLease;
  private readonly stopping = new AbortController();
  private identity: Identity | undefined;
  private view = new View();
  private primary: Primary | undefined;
  private watching = new AbortController();
  private moving: SlotSet | undefined;
  private hasOldSlots = false;
  private hasNews = false;
  private wake = (): void => {};

  /** Throws ConfigError. */
  constructor(private readonly host: ClusterHost) {
    const { settings } = host;
    this.shard = settings['cluster-shard'];
    this.etcd = connectToEtcd(etcdAccess(settings), settings['cluster-name']);
    this.lease = new EtcdLease(this.etcd, settings['cluster-lease-seconds']);
    settings['replica-lease-ms'] ||= REPLICA_LEASE_MS;
  }

  get id(): string {
    return this.identity?.id ?? '';
  }

  get isInTouch(): boolean {
    return this.lease.leftMs > 0;
  }

  get servingMs(): number {
    return this.primary?.isHandingOver === false ? this.lease.leftMs : 0;
  }

  get isServing(): boolean {
    return this.servingMs > 0;
  }

  get isFreshReplica(): boolean {
    return this.host.replication.follower?.lease.isValid ?? false;
  }

  get waitingWrites(): number {
    return this.primary?.inSync.size ?? 0;
  }

  get movingSlots(): number {
    const move = this.view.activeMove;
    return move ? countSlots([move]) : 0;
  }

  get slotsRevision(): number {
    return Math.max(this.view.slots?.revision ?? 0, this.view.move?.revision ?? 0);
  }

  get isImporting(): boolean {
    return this.primary?.moves.isImporting ?? false;
  }

  get pause(): Promise<void> | undefined {
    return this.primary?.moves.pause.over;
  }

  isPaused(slot: number): boolean {
    return this.primary?.moves.pause.slots?.has(slot) ?? false;
  }

  isMoving(slot: number): boolean {
    return this.moving?.has(slot) ?? false;
  }

  serves(slot: number): boolean {
    return (
      this.topology.ownerOf(slot)?.name === this.shard && this.isServing && !this.isPaused(slot)
    );
  }

  /** A replica must have heard of every move, and a mirror's key must be staying on this primary. */
  mayLease({ kind, stream, announced }: Session): boolean {
    if (kind !== 'mirror')
      return !announced.nodeId || (announced.slotsRevision ?? 0) >= this.slotsRevision;
    return (
      stream?.key !== undefined && (this.primary?.moves.mayMirror(slotOfKey(stream.key)) ?? false)
    );
  }

  beginImport(session: Session, moveId: string): void {
    (this.primary ?? refuse(CLUSTER_DOWN)).moves.beginImport(session, moveId);
  }

  endImport(session: Session): void {
    (this.primary ?? refuse(CLUSTER_DOWN)).moves.endImport(session);
  }

  /** Call once the data is loaded. Throws ConfigError. */
  join(persistence: Persistence): void {
    const { store, settings, logger } = this.host;
    if (store.size > store.databases[0].size)
      invalid('a cluster has only database 0, and there are keys in another');
    this.identity = new Identity(settings, persistence, logger);
    void this.run(this.identity);
    void this.watch();
  }

  holdReplies(session: Session): void {
    if (this.primary) this.primary.inSync.hold(session);
    else session.acknowledgements.failure = UNCONFIRMED;
  }

  reviewWaits(): void {
    this.primary?.inSync.review();
  }

  applySettings(): void {
    this.identity?.save();
  }

  tick(): void {
    if (this.primary?.tick(this.view)) this.poke();
    this.primary?.moves.tick(this.isInTouch);
    // Only a change in etcd could end these waits now.
    if (!this.isInTouch) this.primary?.inSync.failAll();
  }

  /** Call once no more is written. Giving the lease back lets a replica take over without waiting for its end. */
  leave(isLogSynced: boolean): void {
    const { lease, etcd, host } = this;
    this.stopping.abort();
    this.watching.abort();
    this.primary?.stop();
    this.primary = undefined;
    this.poke();
    void (async () => {
      if (isLogSynced) this.identity?.save(true);
      await sleep(host.leases.outstandingMs);
      if (lease.id) await etcd.revoke(lease.id);
    })()
      .catch((error) =>
        host.logger.warning(`cannot leave the cluster at once: ${messageOf(error)}`),
      )
      .finally(() => etcd.close());
  }

  private async run(identity: Identity): Promise<void> {
    const { signal } = this.stopping;
    while (!signal.aborted) {
      this.hasNews = false;
      try {
        await this.lease.renewAndRead((view) => this.takeView(view, identity));
        if (signal.aborted) return;
        if (await this.act(this.view, identity)) continue;
        this.report(this.whyWaiting(this.view, identity));
        await this.rest(Math.max(RETRY_MS, this.lease.dueInMs));
      } catch (error) {
        if (signal.aborted) return;
        this.report(messageOf(error));
        // The watch may be on the member that has failed.
        this.watching.abort();
        await sleep(RETRY_MS);
      }
    }
  }

  private takeView(view: View, identity: Identity): void {
    if (this.stopping.signal.aborted) return;
    this.view = view;
    // By an older map this node would report the keys that it has given away as absent, and delete those that it got.
    this.hasOldSlots = !identity.noteSlots(view.slots);
    this.topology = this.hasOldSlots ? new Topology() : view.topology();
    this.moving = view.move && new SlotSet(view.move.ranges);
    this.takeRole(view, identity);
    this.saveIdentity(identity);
    if (!this.hasOldSlots) this.primary?.moves.review(view);
  }

  private takeRole(view: View, identity: Identity): void {
    const { replication, store, logger, leases } = this.host;
    const [leader, sync] = [view.leader(this.shard), view.sync(this.shard)];
    const leads = leader?.id === identity.id && leader.lease === this.lease.id;
    if (this.primary && !(leads && leader.revision === this.primary.term)) {
      logger.warning(`no longer the primary of shard ${this.shard}`);
      this.primary.stop();
      this.primary = undefined;
      replication.replicas.dropAll('this node is no longer the primary');
      leases.dropMirrors();
    }
    if (
      !sync ||
      this.primary ||
      !this.isRegistered(view) ||
      (!leads && this.hasForeignData(view, identity))
    )
      return;
    const followed = leads ? undefined : view.node(leader?.id);
    if (!leads && !followed) return;
    identity.shardHistory = sync.history;
    this.saveIdentity(identity);
    const { replicaof } = this.host.settings;
    if (followed?.host !== replicaof?.host || followed?.port !== replicaof?.port) {
      // No write may be half done when the role changes.
      store.slicer.finish();
      replication.follow(followed && { host: followed.host, port: followed.port });
    }
    if (!leads) return;
    this.primary = new Primary(this.host, this.etcd, identity.id, leader.revision, sync.members);
    logger.notice(`now the primary of shard ${this.shard}`);
  }

  /** Makes at most one change in etcd. Returns whether it tried to. */
  private async act(view: View, identity: Identity): Promise<boolean> {
    const { id } = identity;
    const { shard, etcd, host } = this;
    const lease = this.lease.id;
    if (lease === undefined) return true;
    if (this.hasOldSlots) {
      host.logger.warning(
        "etcd has an older map of the slots than this node's: putting that one back",
      );
      await etcd.change(view.unchanged(SLOTS_KEY), {
        [SLOTS_KEY]: put(identity.slots as SlotsRecord),
      });
      return true;
    }
    if (!view.node(id)) {
      const record = {
        id,
        shard,
        ...announcedAddress(host.settings),
        hasKeys: host.store.size > 0,
      };
      await etcd.change(view.unchanged(nodeKey(id)), { [nodeKey(id)]: put(record, lease) });
      return true;
    }
    if (this.primary) return this.primary.maintain(view);
    if (!this.isRegistered(view) || view.leader(shard) || !this.mayLead(view, identity))
      return false;
    const { history = newHistory(), members = [] } = view.sync(shard) ?? {};
    const running = members.includes(id) ? members.filter((member) => view.node(member)) : [id];
    // Members that are not running would only delay the first write.
    await etcd.change(view.unchanged(leaderKey(shard), syncKey(shard)), {
      [leaderKey(shard)]: put({ id }, lease),
      [syncKey(shard)]: put({ history, members: running }),
    });
    return true;
  }

  private mayLead(view: View, { id, shardHistory }: Identity): boolean {
    const sync = view.sync(this.shard);
    // If etcd has forgotten a shard that this data is from, nothing says that the data is whole.
    if (!sync) return shardHistory === undefined || this.host.store.size === 0;
    // A shard that was drained has nothing to lose.
    const hasNoSlots =
      view.slots && !this.hasOldSlots && this.topology.named(this.shard)?.ranges.length === 0;
    if (hasNoSlots && this.host.store.size === 0) return true;
    // It may have followed another shard since it was listed here.
    const isOwnData = (shardHistory ?? sync.history) === sync.history;
    return sync.members.includes(id) && (isOwnData || sync.isForced === true);
  }

  private isRegistered(view: View): boolean {
    return this.lease.id !== undefined && view.node(this.id)?.lease === this.lease.id;
  }

  /** Following the shard's primary would erase it. */
  private hasForeignData(view: View, { shardHistory }: Identity): boolean {
    return this.host.store.size > 0 && shardHistory !== view.sync(this.shard)?.history;
  }

  private whyWaiting(view: View, identity: Identity): string | undefined {
    const { shard } = this;
    if (this.primary) return undefined;
    if (!this.isRegistered(view)) return 'waiting for the lease of its last run to end';
    if (!view.leader(shard))
      return `shard ${shard} has no primary, and this node may lack writes: start one of its in-sync nodes, or see "bloomery cluster failover ${shard}"`;
    return this.hasForeignData(view, identity)
      ? `it holds filters that are not from shard ${shard}, and joining would erase them: empty its directory first`
      : undefined;
  }

  private report(problem: string | undefined): void {
    // With several members of etcd, the same failure comes from each in turn.
    const isSame =
      problem === this.problem || [problem, this.problem].every((each) => each?.startsWith('etcd'));
    if (problem && !isSame) this.host.logger.warning(`cluster: ${problem}`);
    this.problem = problem;
  }

  private saveIdentity(identity: Identity): void {
    try {
      identity.save();
    } catch {
      // The log reports a failing disk, and the older file is still true.
    }
  }

  private async watch(): Promise<void> {
    while (!this.stopping.signal.aborted) {
      const watching = new AbortController();
      this.watching = watching;
      // A watch only makes the loop quicker, and one that has gone silent cannot be told from an idle one.
      const timer = setTimeout(() => watching.abort(), WATCH_RENEWAL_MS);
      await this.etcd.watch(() => this.poke(), watching.signal).catch(() => {});
      clearTimeout(timer);
      await sleep(4 * RETRY_MS, undefined, { ref: false });
    }
  }

  private poke(): void {
    this.hasNews = true;
    this.wake();
  }

  private async rest(ms: number): Promise<void> {
    if (this.hasNews) return;
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.wake = resolve;
      timer = setTimeout(resolve, ms);
    });
    clearTimeout(timer);
  }
}
