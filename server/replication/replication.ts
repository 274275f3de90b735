import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../../client/address.ts';
import { refuse } from '../../engine/arguments/errors.ts';
import type { ReplicationControl, StreamPlace } from '../../engine/session/host.ts';
import type { Session } from '../../engine/session/session.ts';
import { CLUSTER_DOWN } from '../../engine/stages/routing.ts';
import { type Argument, encodeCommand } from '../../protocol/command-writer.ts';
import type { Value } from '../../protocol/reply-writer.ts';
import type { SlotSet } from '../../protocol/topology.ts';
import type { Commands } from '../../storage/recording.ts';
import { REPLICA_AUX } from './empty-copy-guard.ts';
import { Follower, STREAM_DATABASE_AUX } from './follower.ts';
import type { ReplicationHost } from './host.ts';
import type { Replica } from './replica.ts';
import { ReplicaSet } from './replica-set.ts';
import { describeRole } from './report.ts';
import { ReplicationStream } from './stream.ts';
import { Waiters } from './waiters.ts';

const BUILD_POLL_MS = 20;
const READ_ONLY = "READONLY You can't write against a read only replica.";
const NO_COPY = 'MASTERDOWN This replica has no complete copy of its primary yet.';
const NO_LEASE =
  'MASTERDOWN This replica has no lease from its primary, so it may lack recent writes.';
const LINK_DOWN =
  "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.";

/**
 * This server's role. A primary's stream is its own writes. A replica's is its primary's, byte for
 * byte, so that offsets mean the same everywhere and its own replicas can resume after a failover.
 */
export class Replication implements ReplicationControl {
  readonly stream = new ReplicationStream();
  readonly replicas: ReplicaSet;
  readonly waiters: Waiters;
  follower: Follower | undefined = undefined;
  /**
   * This process loaded no keys, and has followed no primary since. Replicas read this from INFO.
   */
  startedEmpty = false;
  private seconds = 0;
  /** Where the last write ends. Pings and requests for acks come after it, and need no confirming. */
  writtenOffset = 0;
  private askedOffset = -1;

  constructor(private readonly host: ReplicationHost) {
    this.replicas = new ReplicaSet(host, this.stream, () => ({
      [STREAM_DATABASE_AUX]: String(this.streamDatabase),
    }));
    this.waiters = new Waiters(this.replicas);
  }

  get isReplica(): boolean {
    return this.follower !== undefined;
  }

  get readRefusal(): string | undefined {
    const { follower } = this;
    if (!follower) return undefined;
    if (this.host.settings['replica-lease-ms'] > 0)
      return follower.lease.isValid ? undefined : NO_LEASE;
    if (follower.state === 'connected') return undefined;
    if (!follower.hasCopy) return NO_COPY;
    return this.host.settings['replica-serve-stale-data'] ? undefined : LINK_DOWN;
  }

  get leasedSlots(): SlotSet | undefined {
    return this.follower?.coverage?.slots;
  }

  get writeRefusal(): string | undefined {
    if (this.follower) return READ_ONLY;
    const { settings } = this.host;
    const { 'min-replicas-to-write': wanted, 'min-replicas-max-lag': maxLagSeconds } = settings;
    if (wanted === 0 || maxLagSeconds === 0) return undefined;
    // Lag is counted in whole seconds, and acks come once a second.
    return this.replicas.countCaughtUp(0, 1000 * (maxLagSeconds + 1)) >= wanted
      ? undefined
      : 'NOREPLICAS Not enough good replicas to write.';
  }

  /** The database that the stream has selected. A primary selects anew after each snapshot. */
  private get streamDatabase(): number {
    return this.follower?.applier.database ?? 0;
  }

  role(): Value {
    return describeRole(this);
  }

  follow(primary: Address | undefined): boolean {
    this.host.settings.replicaof = primary;
    const before = this.follower;
    const wasRefusing = before?.isRefusingCopy ?? false;
    this.host.applySettings();
    this.follower?.insist();
    return this.follower !== before || wasRefusing;
  }

  /** Applies the `replicaof` and `repl-backlog-size` settings. */
  applySettings(): void {
    const { settings, store, persistence, logger } = this.host;
    const { replicaof: wanted } = settings;
    if (!persistence) return;
    if (this.stream.isActive) this.stream.keepBacklog(settings['repl-backlog-size']);
    this.follower?.seekLease();
    if (!wanted) for (const name of REPLICA_AUX) delete persistence.saver.aux[name];
    if (
      wanted?.host === this.follower?.primary.host &&
      wanted?.port === this.follower?.primary.port
    )
      return;

    const { streamDatabase } = this;
    store.writes.cut();
    this.follower?.stop();
    this.host.leases.dropMirrors();
    for (const [, { source }] of store.followed()) source.endClaim();
    this.follower = wanted && new Follower(wanted, this.host, this, persistence, streamDatabase);
    store.expiry = wanted ? 'hide' : 'delete';
    logger.notice(this.follower ? `now a replica of ${this.follower.address}` : 'now a primary');
    if (wanted) {
      store.writes.sinks.delete(this.extendStream);
      this.replicas.dropAll('we follow a new primary, so it would be stale');
      this.waiters.failAll(
        'UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)',
      );
    } else {
      this.host.leases.fence();
      this.renameStream();
      if (this.stream.isActive) store.writes.sinks.add(this.extendStream);
    }
  }

  serve(session: Session, from?: StreamPlace): void {
    if (this.follower && this.follower.state !== 'connected')
      refuse("NOMASTERLINK Can't SYNC while not connected with my master");
    const { store, settings, cluster } = this.host;
    if (cluster && !cluster.isServing && (session.announced.nodeId || !this.follower))
      refuse(CLUSTER_DOWN);
    if (!this.stream.isActive && !session.announced.wantsOnlyCopy) {
      store.writes.cut();
      store.writes.sinks.add(this.extendStream);
      // Earlier writes were not added to the stream, so it gets a new ID that no replica can resume
      // from.
      this.stream.restart();
      this.stream.keepBacklog(settings['repl-backlog-size']);
    }
    this.replicas.admit(session, from);
  }

  acknowledge(session: Session, offset: number, isBuilding: boolean): void {
    const replica = this.replicas.replicas.get(session);
    if (replica?.state !== 'online') return;
    // It may have missed this while it waited for its copy.
    if (replica.ackedOffset === undefined) this.host.leases.announceLongest();
    replica.ackedOffset = Math.max(replica.ackedOffset ?? 0, offset);
    replica.isBuilding = isBuilding;
    replica.heardAtMs = performance.now();
    this.waiters.review();
  }

  wait(session: Session, wanted: number, timeoutMs: number): void {
    // Inside EXEC there can be no waiting, and the transaction's own writes have gone nowhere yet.
    if (!session.isInExec) this.host.store.writes.flush();
    const count =
      session.isInExec && this.host.store.writes.pendingBytes > 0
        ? 0
        : this.replicas.countCaughtUp(this.writtenOffset);
    if (count >= wanted || session.isInExec) {
      session.reply.integer(count);
      return;
    }
    this.waiters.add(session, this.writtenOffset, wanted, timeoutMs);
    if (this.askedOffset < this.writtenOffset) this.announce(['REPLCONF', 'GETACK', '*']);
    this.askedOffset = this.writtenOffset;
  }

  async awaitBuilds(limitMs: number): Promise<void> {
    const [offset, endMs] = [this.writtenOffset, performance.now() + limitMs];
    const isBehind = ({ state, isClosed, isBuilding, ackedOffset = offset }: Replica): boolean =>
      state === 'online' && !isClosed && (isBuilding || ackedOffset < offset);
    while (performance.now() + BUILD_POLL_MS < endMs) {
      if (![...this.replicas.replicas.values()].some(isBehind)) return;
      this.announce(['REPLCONF', 'GETACK', '*']);
      await sleep(BUILD_POLL_MS, undefined, { ref: false });
    }
  }

  announce(args: readonly Argument[]): void {
    if (this.follower || this.replicas.replicas.size === 0 || !this.stream.isActive) return;
    const command = encodeCommand(args);
    this.stream.append(command);
    this.replicas.forward(command);
  }

  readonly extendStream = (commands: Commands): void => {
    this.stream.append(commands);
    this.writtenOffset = this.stream.offset;
    this.replicas.keepFromRedisIfNeeded();
    this.replicas.forward(commands);
  };

  /** Replicas learn of a new name, or a new stream, only by connecting again. */
  renameStream(id?: string): void {
    this.stream.rename(id);
    this.replicas.dropAll('the stream has a new name');
  }

  restartStream(id?: string, offset = 0): void {
    this.stream.restart(id, offset);
    this.stream.keepBacklog(this.host.settings['repl-backlog-size']);
    this.writtenOffset = offset;
    this.askedOffset = -1;
    this.replicas.dropAll('our own data was replaced');
  }

  tick(isNewSecond: boolean): void {
    this.replicas.tick(isNewSecond);
    if (!isNewSecond) return;
    this.follower?.heartbeat();
    this.waiters.review();
    if (++this.seconds % this.host.settings['repl-ping-replica-period'] === 0)
      this.announce(['PING']);
  }
}
