import type { Session } from '../../engine/session/session.ts';
import type { ReplicaSet } from './replica-set.ts';

/** Longer delays overflow Node's timers, and are as good as for ever. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

interface Wait {
  readonly offset: number;
  readonly wanted: number;
  readonly timer: NodeJS.Timeout | undefined;
  readonly end: () => void;
}

/** The clients that are blocked in WAIT. */
export class Waiters {
  private readonly waits = new Map<Session, Wait>();

  constructor(private readonly replicas: ReplicaSet) {}

  get size(): number {
    return this.waits.size;
  }

  /** A timeout of 0 waits for ever. */
  add(session: Session, offset: number, wanted: number, timeoutMs: number): void {
    const expire = (): void => this.finish(session, this.replicas.countCaughtUp(offset));
    const timer =
      timeoutMs > 0 ? setTimeout(expire, Math.min(timeoutMs, LONGEST_TIMER_MS)).unref() : undefined;
    this.waits.set(session, {
      offset,
      wanted,
      timer,
      end: session.link.wait({ sendsReplies: true }),
    });
  }

  /**
   * Replies to the clients whose replicas have caught up, and forgets those that have disconnected.
   */
  review(): void {
    for (const [session, { offset, wanted }] of this.waits) {
      const count = this.replicas.countCaughtUp(offset);
      if (count >= wanted || !session.host.sessions.has(session)) this.finish(session, count);
    }
  }

  failAll(error: string): void {
    for (const session of this.waits.keys()) this.finish(session, error);
  }

  private finish(session: Session, outcome: number | string): void {
    const { timer, end } = this.waits.get(session) as Wait;
    clearTimeout(timer);
    this.waits.delete(session);
    if (typeof outcome === 'string') session.reply.error(outcome);
    else session.reply.integer(outcome);
    end();
  }
}
