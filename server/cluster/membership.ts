// This server as a node of a cluster: it reads etcd, takes the role that it finds there, and makes
// whatever change is due. Each change is one transaction, conditional on what was read.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../../client/address.ts';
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
import { hazard } from '../../client/hazard.ts';
import { refuse } from '../../engine/arguments/errors.ts';
import type { ClusterControl } from '../../engine/session/host.ts';
import type { Session } from '../../engine/session/session.ts';
import { CLUSTER_DOWN } from '../../engine/stages/routing.ts';
import { SLOTS } from '../../protocol/slots.ts';
import { countSlots, rangesOf, SlotSet, slotsIn, Topology } from '../../protocol/topology.ts';
import { messageOf } from '../../storage/errors.ts';
import type { Persistence } from '../../storage/persistence/persistence.ts';
import { invalid } from '../config/kinds.ts';
import { Coverage } from '../replication/coverage.ts';
import { announcedAddress, etcdAccess } from './addresses.ts';
import { EtcdLease } from './etcd-lease.ts';
import type { ClusterHost } from './host.ts';
import { Identity } from './identity.ts';
import { UNCONFIRMED } from './in-sync.ts';
import { Primary } from './primary.ts';
import { forgottenShards, knowsLaterSlots, type Role, roleOf, type Self } from './role.ts';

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
  private covered: Coverage | undefined;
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

  get term(): number | undefined {
    return this.primary?.term;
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

  get strayKeys(): number {
    return this.primary?.moves.sweeper.strayKeys ?? 0;
  }

  /** The slots that a lease from this node holds for. */
  get coverage(): Coverage {
    const { view, shard, slotsRevision, moving } = this;
    if (this.covered?.revision === slotsRevision) return this.covered;
    const kept = slotsIn(this.topology.named(shard)?.ranges ?? []).filter(
      (slot) => !moving?.has(slot),
    );
    const isFirstMap = (view.slots?.epoch ?? 1) === 1 && !moving;
    this.covered = new Coverage(slotsRevision, rangesOf(kept), isFirstMap || kept.length === SLOTS);
    return this.covered;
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

  mayMirror(slot: number): boolean {
    return this.primary?.moves.mayMirror(slot) ?? false;
  }

  ownPart(session: Session, partKey: string): void {
    (this.primary ?? refuse(CLUSTER_DOWN)).partOwners.set(partKey, session.id);
  }

  ownsPart(session: Session, partKey: string): boolean {
    return this.primary?.partOwners.isOwner(partKey, session.id) ?? false;
  }

  deleteStrays(): number {
    const { sweeper } = (this.primary ?? refuse(CLUSTER_DOWN)).moves;
    const { strayKeys } = sweeper;
    sweeper.request({ deletesStrays: true });
    return strayKeys;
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
        const self = this.describe(identity);
        const role = roleOf(this.view, self);
        if (await this.act(this.view, self, role)) continue;
        this.report(role.name === 'waiting' ? role.reason : undefined);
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

  private describe({ id, shardHistory, slots, histories }: Identity): Self {
    const [{ shard }, hasKeys] = [this, this.host.store.size > 0];
    return { id, shard, lease: this.lease.id, hasKeys, shardHistory, slots, histories };
  }

  private takeView(view: View, identity: Identity): void {
    if (this.stopping.signal.aborted) return;
    const self = this.describe(identity);
    const [role, hasOldSlots] = [roleOf(view, self), knowsLaterSlots(view, self)];
    this.view = view;
    this.topology = hasOldSlots ? new Topology() : view.topology();
    this.moving = view.move && new SlotSet(view.move.ranges);
    const term = role.name === 'primary' ? role.term : undefined;
    if (this.primary && hazard('a primary is deposed', term !== this.primary.term)) this.stepDown();
    if (hasOldSlots) return;
    if (role.name === 'primary' || role.name === 'replica') {
      identity.note(view, role.sync.history);
      this.saveIdentity(identity);
      this.follow(role.name === 'replica' ? role.of : undefined);
    }
    if (role.name === 'primary' && !this.primary) {
      this.primary = new Primary(this.host, this.etcd, self.id, role.term, role.sync.members);
      this.host.logger.notice(`now the primary of shard ${this.shard}`);
    }
    this.primary?.review(view);
  }

  private stepDown(): void {
    const { replication, logger, leases } = this.host;
    logger.warning(`no longer the primary of shard ${this.shard}`);
    this.primary?.stop();
    this.primary = undefined;
    replication.replicas.dropAll('this node is no longer the primary');
    leases.dropMirrors();
  }

  private follow(primary: Address | undefined): void {
    const { replication, store, settings } = this.host;
    const { replicaof } = settings;
    if (primary?.host === replicaof?.host && primary?.port === replicaof?.port) return;
    // No write may be half done when the role changes.
    store.slicer.finish();
    replication.follow(primary && { host: primary.host, port: primary.port });
  }

  /** Makes at most one change in etcd. Returns whether it tried to. */
  private async act(view: View, self: Self, role: Role): Promise<boolean> {
    const { id, shard, lease, hasKeys } = self;
    const { etcd, host } = this;
    if (lease === undefined) return true;
    if (hazard('etcd has gone back in time', knowsLaterSlots(view, self))) {
      await this.putSlotsBack(view, self);
    } else if (!view.node(id)) {
      const record = { id, shard, ...announcedAddress(host.settings), hasKeys };
      await etcd.change(view.unchanged(nodeKey(id)), { [nodeKey(id)]: put(record, lease) });
    } else if (role.name === 'candidate') {
      const { history = newHistory(), members } = role;
      await etcd.change(view.unchanged(leaderKey(shard), syncKey(shard), SLOTS_KEY), {
        [leaderKey(shard)]: put({ id }, lease),
        [syncKey(shard)]: put({ history, members }),
      });
    } else {
      return this.primary?.maintain(view) ?? false;
    }
    return true;
  }

  /** A forgotten shard comes back with nobody in sync, in the same change that gives it its slots. */
  private async putSlotsBack(view: View, self: Self): Promise<void> {
    const changes = forgottenShards(view, self).flatMap(([name, history]) => [
      [syncKey(name), put({ history, members: [] })],
      [leaderKey(name), undefined],
    ]);
    this.host.logger.warning("etcd lacks this node's latest map of the slots: putting it back");
    await this.etcd.change(view.unchanged(SLOTS_KEY), {
      [SLOTS_KEY]: put(self.slots as SlotsRecord),
      ...Object.fromEntries(changes),
    });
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
