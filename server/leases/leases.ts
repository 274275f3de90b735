// Once a write is acknowledged, no holder of a lease can still lack it: the reply waits until each
// holder has confirmed the write, or its lease has ended.

import { hazard } from '../../client/hazard.ts';
import { LONGEST_LEASE_MS } from '../../client/held-lease.ts';
import { refuse } from '../../engine/arguments/errors.ts';
import { deny } from '../../engine/session/denials.ts';
import type { LeaseControl } from '../../engine/session/host.ts';
import type { Session } from '../../engine/session/session.ts';
import type { InfoFields } from '../../protocol/fields.ts';
import { slotOfKey } from '../../protocol/slots.ts';
import { messageOf } from '../../storage/errors.ts';
import type { Coverage } from '../replication/coverage.ts';
import type { ReplicationHost } from '../replication/host.ts';
import type { Replication } from '../replication/replication.ts';
import type { Holder, LeaseRequest } from './holder.ts';
import { readLongestLease, writeLongestLease } from './lease-file.ts';
import { Mirror } from './mirror.ts';
import { MirroredKeys } from './mirrored-keys.ts';
import { ReplicaHolder } from './replica-holder.ts';
import { Waits } from './waits.ts';

export class Leases implements LeaseControl {
  isActive = false;
  /** See lease-file.ts. */
  longestMs = 0;
  private readonly holders = new Map<Session, Holder>();
  private replicaHolders: Holder[] = [];
  private readonly mirrored: MirroredKeys;
  private readonly waits = new Waits();
  /** Until then, leases that an earlier process or primary granted may be out. */
  private fenceEndsAtMs = 0;
  private longestOwnMs = 0;
  private hasWarnedOfFile = false;

  constructor(
    private readonly host: ReplicationHost,
    private readonly replication: Replication,
  ) {
    this.mirrored = new MirroredKeys(host.store, (mirror) => this.dropIfBehind(mirror));
  }

  /** Call once the directory is locked, since until then an earlier process may be granting. */
  open(): void {
    this.longestMs = readLongestLease(this.host.settings.dir);
    this.fence();
  }

  /** Acknowledges no write until any lease that we do not know of must have ended. */
  fence(): void {
    if (this.longestMs === 0) return;
    this.host.logger.notice(`writes wait ${this.longestMs} ms, until any earlier lease has ended`);
    this.fenceEndsAtMs = performance.now() + this.longestMs;
    this.isActive = true;
  }

  /** Notes that a lease this long may be out. Returns false if that could not be stored. */
  remember(leaseMs: number): boolean {
    const { settings, logger } = this.host;
    const ms = Math.min(leaseMs, LONGEST_LEASE_MS);
    if (!(ms > this.longestMs)) return true;
    try {
      writeLongestLease(settings.dir, ms);
    } catch (error) {
      if (!this.hasWarnedOfFile) logger.warning(`no lease can be granted: ${messageOf(error)}`);
      this.hasWarnedOfFile = true;
      // A primary's lease is out whether or not we can store that.
      if (!this.replication.isReplica) return false;
    }
    this.longestMs = ms;
    this.announceLongest();
    return true;
  }

  /** Tells the replicas, in a form that Redis and earlier releases take for a request to confirm. */
  announceLongest(): void {
    if (this.longestMs > 0)
      this.replication.announce(['REPLCONF', 'GETACK', '*', 'LEASES', this.longestMs]);
  }

  holdReplies(session: Session): void {
    const holders = [...this.replicaHolders, ...this.mirrored.takeMirrorsFor(session)];
    let release = (): void => {};
    if (this.waits.add(holders, this.fenceEndsAtMs, () => release())) release = session.link.wait();
  }

  /** For a replica, which confirms a write only once its own holders have. */
  afterHolders(confirm: () => void): void {
    if (this.holders.size > 0) this.mirrored.flush();
    if (this.holders.size === 0 || !this.waits.add([...this.holders.values()], 0, confirm))
      confirm();
  }

  addMirror(session: Session, key: string, isLeased: boolean): void {
    if (this.isFull) refuse('ERR there are too many mirrors: raise max-lease-holders');
    this.holders.set(session, this.mirrored.add(session, key, isLeased));
    this.isActive = true;
  }

  request(session: Session, token: number, wantedMs: number): void {
    const holder = this.holders.get(session) ?? this.holderFor(session);
    if (!holder) return;
    const position = holder.isLeased ? holder.written : holder.acked;
    holder.request =
      wantedMs > 0 ? { token, wantedMs, position, atMs: performance.now() } : undefined;
    if (wantedMs === 0) holder.endsAtMs = 0;
    if (this.holders.has(session)) this.review(holder);
    else holder.sendGrant(token, 0);
  }

  acknowledge(session: Session, position: number): void {
    const holder = this.holders.get(session);
    if (!holder) return;
    holder.acked = Math.max(holder.acked, position);
    this.review(holder);
  }

  /** Their leases stay, since they may not know yet. */
  dropMirrors(drops: (mirror: Session) => boolean = () => true): void {
    for (const holder of this.holders.values())
      if (holder instanceof Mirror && drops(holder.session)) holder.session.link.destroy();
  }

  /** Forgets the holders that have no lease, and will not ask for one. */
  tick(isNewSecond: boolean): void {
    if (!this.isActive) return;
    if (isNewSecond) this.mirrored.heartbeat();
    const nowMs = performance.now();
    for (const [session, holder] of this.holders) {
      // A replica that has stopped asking becomes a holder again when it does.
      const isIdle = holder instanceof ReplicaHolder && !holder.request;
      if (!(holder.isClosed || isIdle) || holder.endsAtMs > nowMs) continue;
      this.holders.delete(session);
      if (holder instanceof Mirror) this.mirrored.remove(holder);
      else this.replicaHolders = this.replicaHolders.filter((other) => other !== holder);
    }
    if (this.fenceEndsAtMs > 0 && nowMs >= this.fenceEndsAtMs) this.endFence();
    this.isActive = this.holders.size > 0 || this.fenceEndsAtMs > 0;
  }

  /** How long the leases that are out may last. */
  get outstandingMs(): number {
    const ends = [...this.holders.values()].map(({ endsAtMs }) => endsAtMs);
    return Math.max(0, Math.max(this.fenceEndsAtMs, ...ends) - performance.now());
  }

  /** Whether someone with a lease may still be serving a slot that is leaving. */
  get hasOutdatedHolders(): boolean {
    const nowMs = performance.now();
    return [...this.holders].some(
      ([session, { endsAtMs }]) => endsAtMs > nowMs && !this.knowsSlots(session),
    );
  }

  /** Undefined unless this server, or one that it follows, is a node of a cluster. */
  get coverage(): Coverage | undefined {
    return this.host.cluster?.coverage ?? this.replication.follower?.coverage;
  }

  describe(session: Session): InfoFields | undefined {
    const holder = this.holders.get(session);
    return (
      holder && {
        'lease-ms': Math.max(0, Math.ceil(holder.endsAtMs - performance.now())),
        'lease-lag': Math.max(0, holder.written - holder.acked),
      }
    );
  }

  info(): InfoFields {
    const { totals, size } = this.waits;
    const lines = [...this.holders.keys()].map((session, index) => {
      const { 'lease-ms': leaseMs, 'lease-lag': lag } = this.describe(session) as InfoFields;
      const line = `id=${session.id},kind=${session.kind},lease_ms=${leaseMs},lag=${lag}`;
      return [`lease_holder${index}`, line];
    });
    return {
      lease_holders: lines.length,
      ...Object.fromEntries(lines),
      lease_waiting: size,
      lease_waits: totals.count,
      lease_wait_ms: Math.round(totals.ms),
      lease_longest_wait_ms: Math.round(totals.longestMs),
      lease_fence_ms: Math.max(0, Math.ceil(this.fenceEndsAtMs - performance.now())),
      own_lease_ms: this.replication.follower && Math.floor(this.replication.follower.lease.leftMs),
    };
  }

  /** Earlier leases have ended, so the next restart need not wait longer than today's limit. */
  private endFence(): void {
    const { settings } = this.host;
    this.fenceEndsAtMs = 0;
    const ms = Math.max(settings['max-lease-ms'], this.longestOwnMs);
    if (this.replication.isReplica || ms >= this.longestMs) return;
    this.longestMs = ms;
    try {
      writeLongestLease(settings.dir, ms);
    } catch {
      // The longer figure stays on disk, which is safe.
    }
  }

  private get isFull(): boolean {
    return this.holders.size >= this.host.settings['max-lease-holders'];
  }

  /** A replica becomes a holder by asking. At the limit it gets one that is only for denying it. */
  private holderFor(session: Session): Holder | undefined {
    const replica = this.replication.replicas.replicas.get(session);
    const holder = replica && new ReplicaHolder(replica, this.replication, this);
    if (!holder || this.isFull) return holder;
    this.holders.set(session, holder);
    this.replicaHolders.push(holder);
    this.isActive = true;
    return holder;
  }

  /** A holder that has stopped confirming gets no further lease, so it delays writers only once. */
  private review(holder: Holder): void {
    const { request } = holder;
    if (request && holder.acked >= request.position) {
      holder.request = undefined;
      holder.sendGrant(request.token, this.grant(holder, request));
    }
    this.waits.review();
  }

  /** Returns the length of the lease, or 0. */
  private grant(holder: Holder, { wantedMs, atMs }: LeaseRequest): number {
    const { follower } = this.replication;
    const allowedMs = holder.isLeased
      ? Math.min(wantedMs, this.host.settings['max-lease-ms'])
      : wantedMs;
    // No lease outlasts the granter's own: a replica's from its primary, or a primary's from etcd.
    const ownMs = follower?.lease.leftMs ?? this.host.cluster?.servingMs ?? allowedMs;
    const grantedMs = Math.min(allowedMs, Math.floor(ownMs));
    if (hazard('a lease is denied, since slots have changed', !this.knowsSlots(holder.session)))
      return 0;
    if (!holder.isLeased) return grantedMs;
    if (!holder.session.user.permissions.mayLease) {
      deny(holder.session, { reason: 'lease', object: 'replconf' });
      return 0;
    }
    // So slow a holder would have little use of it, and would keep writers waiting.
    const isLagging = performance.now() - atMs > allowedMs / 2;
    if (isLagging || !this.remember(grantedMs)) return 0;
    this.longestOwnMs = Math.max(this.longestOwnMs, grantedMs);
    holder.endsAtMs = Math.max(holder.endsAtMs, performance.now() + grantedMs);
    return grantedMs;
  }

  /** A replica must have heard of every move, and a mirror's key must be staying. */
  private knowsSlots({ kind, stream, announced }: Session): boolean {
    const { cluster } = this.host;
    if (cluster && announced.nodeId) return (announced.slotsRevision ?? 0) >= cluster.slotsRevision;
    const slot = kind === 'mirror' ? slotOfKey(stream?.key ?? '') : undefined;
    if (cluster && slot !== undefined) return cluster.mayMirror(slot);
    const { coverage } = this;
    if (!coverage) return true;
    if (slot !== undefined) return coverage.slots.has(slot);
    return announced.takesSlots
      ? announced.slotsRevision === coverage.revision
      : coverage.hasLostNone;
  }

  private dropIfBehind(mirror: Mirror): void {
    const { hardBytes } = this.host.settings['client-output-buffer-limit'];
    if (hardBytes === 0 || mirror.behindBytes <= hardBytes || mirror.isClosed) return;
    const { link } = mirror.session;
    this.host.logger.warning(
      `dropping mirror ${link.address}: it is more than ${hardBytes} bytes behind`,
    );
    link.destroy();
  }
}
