import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../../client/address.ts';
import { formatEndpoint } from '../../client/address.ts';
import { hazard } from '../../client/hazard.ts';
import { HeldLease, SHORTEST_LEASE_MS } from '../../client/held-lease.ts';
import { silentLink } from '../../engine/session/host.ts';
import { messageOf } from '../../storage/errors.ts';
import type { Persistence } from '../../storage/persistence/persistence.ts';
import { Applier, DivergenceError } from './applier.ts';
import type { Coverage } from './coverage.ts';
import { COPY_OF_AUX, EmptyCopyGuard } from './empty-copy-guard.ts';
import { installCopy, receiveCopy } from './full-copy.ts';
import { greet, type PrimaryInfo } from './handshake.ts';
import type { ReplicationHost } from './host.ts';
import { PrimarySocket } from './primary-socket.ts';
import type { Replication } from './replication.ts';
import { RetryTimer } from './retry-timer.ts';

const SAVE_POLL_MS = 20;
export const STREAM_DATABASE_AUX = 'repl-stream-db';
const NO_LEASES =
  'the primary is Redis or an older Bloomery, which grants no lease, so lookups are refused: set replica-lease-ms to 0';
const ONE_SHARD =
  'the primary is a cluster node, so only the filters of its shard are here, and without a lease the others would be "absent". ' +
  '"bloomery copy" reads every shard';

/** Keeps this server a copy of a primary: connects, copies or resumes, follows, and starts again. */
export class Follower {
  /** The state of the link, under the names that Redis's ROLE uses. */
  state: 'connect' | 'connecting' | 'sync' | 'connected' = 'connect';
  /** Whether the data is this primary's, however stale. */
  hasCopy: boolean;
  downSinceMs: number | undefined;
  lastError: string | undefined;
  /**
   * A problem to report even though the link works, such as a primary that is one shard of a
   * cluster.
   */
  warning: string | undefined;
  skippedKeys = 0;
  /** The slots that its lease holds for, if its primary has named any. */
  coverage: Coverage | undefined = undefined;
  readonly applier: Applier;
  readonly address: string;
  readonly lease = new HeldLease(
    () => Math.max(SHORTEST_LEASE_MS, this.host.settings['replica-lease-ms']),
    (...args) => {
      const { cluster, leases } = this.host;
      const revision = cluster?.slotsRevision ?? this.coverage?.revision;
      // Our primary takes this to mean that nobody here serves a slot that is leaving.
      if (
        revision !== undefined &&
        !hazard('a replica waits for its own holders', leases.hasOutdatedHolders)
      )
        this.socket?.send('REPLCONF', 'slots-revision', revision);
      this.socket?.send(...args);
    },
    (reason) => this.warn(reason),
  );
  private hasLeases = false;
  /** Whether this link has asked for a lease, so that the primary's writers may be waiting for us. */
  private isAwaited = false;
  private socket: PrimarySocket | undefined;
  private upSinceMs = 0;
  private readonly guard: EmptyCopyGuard;
  private readonly retries = new RetryTimer();
  private readonly stopping = new AbortController();

  constructor(
    readonly primary: Address,
    private readonly host: ReplicationHost,
    private readonly replication: Replication,
    private readonly persistence: Persistence,
    streamDatabase: number,
  ) {
    this.address = formatEndpoint(primary.host, primary.port);
    this.hasCopy = persistence.saver.aux[COPY_OF_AUX] === this.address;
    const link = silentLink(this.address, () => this.socket?.close('CLIENT KILL closed the link'));
    this.applier = new Applier(
      host,
      link,
      host.clients.takeId(),
      this.lease,
      replication.extendStream,
    );
    this.applier.select(streamDatabase);
    this.guard = new EmptyCopyGuard(host.store, persistence);
    void this.run();
  }

  get silentMs(): number {
    return performance.now() - (this.socket?.heardAtMs ?? 0);
  }

  get isRefusingCopy(): boolean {
    return this.guard.isRefusing;
  }

  /** For an explicit REPLICAOF: tries again at once, and takes even an empty copy. */
  insist(): void {
    if (this.state === 'connected') return;
    this.guard.isWaived = true;
    this.retries.reset();
  }

  /** Starts or stops asking for a lease, as the settings and the link allow. */
  seekLease(): void {
    const isWanted = this.host.settings['replica-lease-ms'] > 0 && this.state === 'connected';
    if (!isWanted) this.coverage = undefined;
    // It is not given back, since our own holders' leases rest on it.
    if (!isWanted) this.lease.drop();
    else if (!this.hasLeases) this.warn(NO_LEASES);
    else if (!this.lease.isWanted) this.lease.start();
    this.isAwaited = this.state === 'connected' && (this.isAwaited || this.lease.isWanted);
  }

  stop(): void {
    this.lease.drop();
    this.stopping.abort();
    this.applier.stop();
    this.retries.reset();
    this.host.clients.sessions.delete(this.applier.session);
    this.socket?.close();
  }

  /** Call each second. */
  heartbeat(): void {
    const { socket, state } = this;
    if (state === 'connected') this.acknowledge();
    else if (state === 'sync') socket?.keepAlive();
    if (socket?.isAwaited && this.silentMs > 1000 * this.host.settings['repl-timeout'])
      socket.close('the primary has timed out');
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    for (;;) {
      const error = await this.connectAndFollow(signal).catch((thrown: unknown) => thrown);
      this.socket?.close();
      if (signal.aborted) return;
      const hasWastedCopy = this.state === 'sync' || error instanceof DivergenceError;
      const followedMs = this.state === 'connected' ? performance.now() - this.upSinceMs : 0;
      this.onLinkDown(error);
      await this.retries.wait(hasWastedCopy, followedMs);
      if (signal.aborted) return;
    }
  }

  private onLinkDown(error: unknown): void {
    if (this.state === 'connected') this.downSinceMs = performance.now();
    this.state = 'connect';
    this.seekLease();
    this.replication.replicas.dropAll('our own link is down, so it would be stale');
    this.host.clients.sessions.delete(this.applier.session);
    if (error instanceof DivergenceError) {
      this.hasCopy = false;
      this.replication.restartStream();
    }
    if (messageOf(error) !== this.lastError)
      this.host.logger.warning(`cannot follow ${this.address}: ${messageOf(error)}`);
    this.lastError = messageOf(error);
  }

  private async connectAndFollow(signal: AbortSignal): Promise<never> {
    const { host, replication, applier } = this;
    const { stream } = replication;
    this.checkLog();
    this.state = 'connecting';
    const socket = new PrimarySocket(this.primary, host.settings);
    this.socket = socket;
    const info = await greet(socket, host.settings, host.cluster);
    this.warn(info.isClusterNode && !host.cluster ? ONE_SHARD : undefined);
    // In a cluster, etcd says whose data counts.
    this.guard.isWaived ||= host.cluster !== undefined;
    this.guard.checkPrimary(info.runId);
    this.hasLeases = info.longestLeaseMs !== undefined;
    host.leases.remember(info.longestLeaseMs ?? 0);
    applier.reconnect(info.hasRedisStream);

    const [reply] = await socket.call(
      'PSYNC',
      ...(stream.isActive ? [stream.id, stream.offset + 1] : ['?', -1]),
    );
    signal.throwIfAborted();
    const [, kind, id, offset] =
      /^\+(FULLRESYNC|CONTINUE)(?: (\w{40}))?(?: (\d+))?$/.exec(reply) ?? [];
    if (kind === 'FULLRESYNC' && offset)
      await this.takeCopy(socket, { id, offset: Number(offset), info }, signal);
    else if (kind !== 'CONTINUE')
      throw new Error(`the primary refused PSYNC: ${reply.slice(0, 200)}`);
    else if (id && id !== stream.id) replication.renameStream(id);

    // The log can only continue a snapshot, so the stream waits until the copy has been saved.
    while (this.persistence.isBehind) await sleep(SAVE_POLL_MS, undefined, { signal });
    this.onLinkUp(info, kind === 'CONTINUE');
    for (;;) {
      const chunk = await socket.read();
      signal.throwIfAborted();
      await applier.apply(chunk);
      host.store.writes.flush();
      await new Promise<void>((resolve) => this.persistence.queue.afterWriting(resolve));
      signal.throwIfAborted();
      this.checkLog();
      host.leases.remember(applier.longestLeaseMs);
      if (this.lease.isWanted) this.coverage = applier.grant?.coverage ?? this.coverage;
      if (applier.grant) this.lease.accept(applier.grant.token, applier.grant.grantedMs);
      applier.grant = undefined;
      for (const [, { source }] of host.store.followed()) this.lease.keepUpWith(source.maxLagMs);
      if (applier.isAckWanted || this.isAwaited || host.cluster) this.acknowledge();
      await nextTurn();
    }
  }

  private async takeCopy(
    socket: PrimarySocket,
    { id, offset, info }: { id: string; offset: number; info: PrimaryInfo },
    signal: AbortSignal,
  ): Promise<void> {
    const { store, settings, logger } = this.host;
    this.state = 'sync';
    const copy = await receiveCopy(socket, settings.dir, store, signal, (received) =>
      this.guard.checkCopy(received, id, info, this.hasCopy),
    );
    // Clients may be reading the old filters in slices.
    store.slicer.finish();
    this.guard.noteCopy(copy, id, info);
    this.persistence.saver.aux[COPY_OF_AUX] = this.address;
    this.persistence.replaceData(() => installCopy(copy, store));
    this.replication.restartStream(id, offset);
    this.applier.select(Number(copy.summary.aux.get(STREAM_DATABASE_AUX)) || 0);
    this.hasCopy = true;
    this.skippedKeys = copy.summary.skippedKeys;
    logger.notice(
      `copied ${copy.keys.length} filters from ${this.address}; stepped over ${copy.summary.describeSkipped() || 'nothing'}`,
    );
  }

  private onLinkUp(info: PrimaryInfo, hasResumed: boolean): void {
    Object.assign(this, { state: 'connected', hasCopy: true, lastError: undefined });
    this.upSinceMs = performance.now();
    this.guard.noteStream(this.replication.stream.id, info);
    this.replication.startedEmpty = false;
    this.host.clients.sessions.add(this.applier.session);
    this.host.logger.notice(
      `following ${this.address}${hasResumed ? ', resumed without a full copy' : ''}`,
    );
    this.acknowledge();
    this.seekLease();
  }

  private warn(warning: string | undefined): void {
    if (warning && warning !== this.warning)
      this.host.logger.warning(`following ${this.address}: ${warning}`);
    this.warning = warning;
  }

  /**
   * Throws while the log is failing, so that no more writes are taken or acknowledged until the
   * disk recovers.
   */
  private checkLog(): void {
    const { logRefusal } = this.persistence;
    if (logRefusal) throw new Error(logRefusal);
  }

  private acknowledge(): void {
    this.applier.isAckWanted = false;
    const [{ socket }, { offset }] = [this, this.replication.stream];
    const building = this.host.store.slicer.hasBackgroundWork ? ['BUILDING', 1] : [];
    this.host.store.writes.flush();
    this.persistence.queue.afterWriting(() => {
      if (this.persistence.logRefusal) return;
      this.host.leases.afterHolders(() => socket?.send('REPLCONF', 'ACK', offset, ...building));
    });
  }
}
