import fs from 'node:fs';
import type { StreamPlace } from '../../engine/session/host.ts';
import type { Session } from '../../engine/session/session.ts';
import { FAMILIES } from '../../filters/families/traits.ts';
import { closeInBackground } from '../../storage/disk/files.ts';
import { messageOf } from '../../storage/errors.ts';
import type { Commands } from '../../storage/recording.ts';
import type { Aux } from '../../storage/snapshot/capture.ts';
import type { Saver } from '../../storage/snapshot/saver.ts';
import type { ReplicationHost } from './host.ts';
import { Replica } from './replica.ts';
import type { ReplicationStream } from './stream.ts';

/** The replicas that follow this server: their copies, their share of the stream, and their limits. */
export class ReplicaSet {
  readonly replicas = new Map<Session, Replica>();
  readonly counts = { full: 0, resumed: 0, notResumed: 0 };
  private isCopying = false;

  constructor(
    private readonly host: ReplicationHost,
    private readonly stream: ReplicationStream,
    /** What a replica must know to read the stream from here on. */
    private readonly streamAux: () => Aux,
  ) {}

  /** Resumes from the backlog if it can, and otherwise queues a full copy. */
  admit(session: Session, from?: StreamPlace): void {
    const { streamId, next } = from ?? { streamId: '?', next: -1 };
    this.host.store.writes.flush();
    this.keepFromRedisIfNeeded();
    const replica = new Replica(session, from !== undefined);
    const canApply = !replica.mayBeRedis || next > this.stream.notForRedisUpTo;
    const missing = canApply && !replica.isBackup ? this.stream.since(streamId, next) : undefined;
    this.replicas.set(session, replica);
    this.tellFeedOfRedis();
    this.host.logger.notice(
      `${replica.isBackup ? 'backup' : 'replica'} ${session.link.address} ${missing ? `resumes, ${missing.length} bytes behind` : 'needs a full copy'}`,
    );
    if (missing) {
      this.counts.resumed++;
      replica.state = 'online';
      replica.sendLine(`+CONTINUE ${this.stream.id}\r\n`);
      replica.forward(missing);
    } else {
      this.counts.full++;
      if (streamId !== '?') this.counts.notResumed++;
    }
  }

  /** Call once the stream holds the latest writes, and before they are forwarded. */
  keepFromRedisIfNeeded(): void {
    if (!this.host.store.writes.takeWriteThatRedisLacks()) return;
    this.stream.notForRedisUpTo = this.stream.offset;
    for (const replica of this.replicas.values())
      if (replica.mayBeRedis && replica.isFed)
        this.drop(replica, 'Redis can get the latest write only by a full copy');
  }

  forward(commands: Commands): void {
    const { hardBytes } = this.host.settings['client-output-buffer-limit'];
    for (const replica of this.replicas.values()) {
      replica.forward(commands);
      if (hardBytes > 0 && replica.unsentBytes > hardBytes)
        this.drop(replica, `it is more than ${hardBytes} bytes behind`);
    }
  }

  /** How many have confirmed the stream up to `offset`, and were heard from within `maxLagMs`. */
  countCaughtUp(offset: number, maxLagMs = Number.POSITIVE_INFINITY): number {
    const oldestMs = performance.now() - maxLagMs;
    return [...this.replicas.values()].filter(
      (replica) =>
        !replica.isClosed && (replica.ackedOffset ?? -1) >= offset && replica.heardAtMs >= oldestMs,
    ).length;
  }

  dropAll(reason: string): void {
    for (const replica of this.replicas.values()) this.drop(replica, reason);
  }

  /** Call several times a second. */
  tick(isNewSecond: boolean): void {
    for (const replica of this.replicas.values()) {
      if (replica.isClosed) this.replicas.delete(replica.session);
      else if (isNewSecond) this.checkOn(replica);
    }
    this.tellFeedOfRedis();
    if (this.awaitingCopy().length > 0) this.host.store.locks.betweenWrites(this.beginCopy);
  }

  private awaitingCopy(): Replica[] {
    const saver = this.host.persistence?.saver;
    if (!saver || saver.job || this.isCopying) return [];
    // Redis cannot load a snapshot that holds a rebuild, so its copy waits until there is none.
    return [...this.replicas.values()].filter(
      ({ state, mayBeRedis, isClosed }) =>
        !isClosed && state === 'wait_bgsave' && !(mayBeRedis && this.host.store.rebuilds > 0),
    );
  }

  private readonly beginCopy = (): void => {
    const [waiting, saver] = [this.awaitingCopy(), this.host.persistence?.saver];
    if (saver && waiting.length > 0) void this.copyTo(waiting, saver);
  };

  /**
   * Tells the write feed whether to record commands in a form that Redis has. A replica never does,
   * since it forwards its primary's stream unchanged.
   */
  private tellFeedOfRedis(): void {
    const { store, settings } = this.host;
    store.writes.isFollowedByRedis =
      !settings.replicaof && [...this.replicas.values()].some(({ mayBeRedis }) => mayBeRedis);
  }

  private warnOfNativeFilters(replica: Replica): void {
    const { store, logger } = this.host;
    if (!replica.mayBeRedis || replica.isWarnedOf) return;
    replica.isWarnedOf = FAMILIES.some(({ name }) => store.totals.of(name).nativeFilters > 0);
    if (!replica.isWarnedOf) return;
    logger.warning(
      `if replica ${replica.session.link.address} is Redis, it cannot hold the filters of Bloomery's own kinds that are here, and reports their items absent`,
    );
  }

  private checkOn(replica: Replica): void {
    this.warnOfNativeFilters(replica);
    const { settings } = this.host;
    const { softBytes, softSeconds } = settings['client-output-buffer-limit'];
    const nowMs = performance.now();
    if (replica.state === 'wait_bgsave') {
      // A bare newline tells it that we are still here.
      replica.sendLine('\n');
      replica.heardAtMs = nowMs;
    }
    // Under SYNC there are no acks.
    if (replica.state === 'online' && !replica.speaksPsync) replica.heardAtMs = nowMs;
    replica.laggingSinceMs =
      softBytes > 0 && replica.unsentBytes > softBytes
        ? (replica.laggingSinceMs ?? nowMs)
        : undefined;
    const heardAtMs = Math.max(replica.heardAtMs, replica.session.activeAtMs);
    if (nowMs - heardAtMs > 1000 * settings['repl-timeout']) this.drop(replica, 'it has timed out');
    else if (nowMs - (replica.laggingSinceMs ?? nowMs) > 1000 * softSeconds)
      this.drop(replica, `it has stayed ${softBytes} bytes behind`);
  }

  /**
   * If another snapshot takes over from this one, the replicas keep waiting, and the next tick
   * starts again.
   */
  private async copyTo(waiting: readonly Replica[], saver: Saver): Promise<void> {
    this.isCopying = true;
    const saving = saver.saveInBackground('replica', this.streamAux());
    const { id, offset } = this.stream;
    for (const replica of waiting) replica.holdFromNow();
    const isSaved = await saving;
    this.isCopying = false;
    const open = waiting.filter(({ isClosed }) => !isClosed);
    if (isSaved) await this.sendFile(open, saver.path, id, offset);
    else if (saver.failure)
      for (const replica of open) this.drop(replica, 'its snapshot could not be saved');
  }

  /** The replicas share one descriptor, so that no number of them can use up those kept for our files. */
  private async sendFile(
    replicas: readonly Replica[],
    path: string,
    streamId: string,
    offset: number,
  ): Promise<void> {
    let fd: number | undefined;
    await Promise.all(
      replicas.map(async (replica) => {
        try {
          fd ??= fs.openSync(path, 'r');
          await replica.sendCopy(fd, streamId, offset);
        } catch (error) {
          this.drop(replica, messageOf(error));
        }
      }),
    );
    if (fd !== undefined) closeInBackground(fd);
  }

  private drop({ session }: Replica, reason: string): void {
    if (this.replicas.delete(session))
      this.host.logger.warning(`dropping replica ${session.link.address}: ${reason}`);
    session.link.destroy();
  }
}
