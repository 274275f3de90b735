import type { Session } from '../../commands/core/session.ts';
import { messageOf } from '../../storage/errors.ts';
import type { Aux } from '../../storage/snapshot/capture.ts';
import type { Saver } from '../../storage/snapshot/saver.ts';
import type { Server } from '../server.ts';
import { Replica } from './replica.ts';
import type { ReplicationStream } from './stream.ts';

/** The replicas that follow this server: their copies, their share of the stream, and their limits. */
export class ReplicaSet {
  readonly replicas = new Map<Session, Replica>();
  readonly counts = { full: 0, resumed: 0, notResumed: 0 };
  private isCopying = false;

  constructor(
    private readonly server: Server,
    private readonly stream: ReplicationStream,
    /** What a replica must know to read the stream from here on. */
    private readonly streamAux: () => Aux,
  ) {}

  /** Resumes from the backlog if it can, and otherwise queues a full copy. */
  admit(session: Session, streamId: string, next: number): void {
    this.server.store.writes.flush();
    const replica = new Replica(session);
    const missing = this.stream.since(streamId, next);
    this.replicas.set(session, replica);
    this.server.logger.notice(
      `replica ${session.link.address} ${missing ? `resumes, ${missing.length} bytes behind` : 'needs a full copy'}`,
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

  forward(bytes: Buffer): void {
    const { hardBytes } = this.server.settings['client-output-buffer-limit'];
    for (const replica of this.replicas.values()) {
      replica.forward(bytes);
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
    const saver = this.server.persistence?.saver;
    const waiting = [...this.replicas.values()].filter(({ state }) => state === 'wait_bgsave');
    if (saver && !saver.job && !this.isCopying && waiting.length > 0)
      void this.copyTo(waiting, saver);
  }

  private checkOn(replica: Replica): void {
    const { settings } = this.server;
    const { softBytes, softSeconds } = settings['client-output-buffer-limit'];
    const nowMs = performance.now();
    if (replica.state === 'wait_bgsave') {
      // A bare newline tells it that we are still here.
      replica.sendLine('\n');
      replica.heardAtMs = nowMs;
    }
    replica.laggingSinceMs =
      softBytes > 0 && replica.unsentBytes > softBytes
        ? (replica.laggingSinceMs ?? nowMs)
        : undefined;
    const heardAtMs = Math.max(replica.heardAtMs, replica.session.activeAtMs);
    if (nowMs - heardAtMs > 1000 * settings['repl-timeout']) this.drop(replica, 'it has timed out');
    else if (nowMs - (replica.laggingSinceMs ?? nowMs) > 1000 * softSeconds)
      this.drop(replica, `it has stayed ${softBytes} bytes behind`);
  }

  /** If another snapshot takes over from this one, the replicas wait on, and the next tick starts again. */
  private async copyTo(waiting: readonly Replica[], saver: Saver): Promise<void> {
    this.isCopying = true;
    const saving = saver.saveInBackground('replica', this.streamAux());
    const { id, offset } = this.stream;
    for (const replica of waiting) replica.holdFromNow();
    const isSaved = await saving;
    this.isCopying = false;
    for (const replica of waiting.filter(({ isClosed }) => !isClosed)) {
      if (isSaved)
        replica
          .sendCopy(saver.path, id, offset)
          .catch((error) => this.drop(replica, messageOf(error)));
      else if (saver.failure) this.drop(replica, 'its snapshot could not be saved');
    }
  }

  private drop({ session }: Replica, reason: string): void {
    if (this.replicas.delete(session))
      this.server.logger.warning(`dropping replica ${session.link.address}: ${reason}`);
    session.link.destroy();
  }
}
