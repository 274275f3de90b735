import type { Tracking } from '../../engine/session/tracking.ts';
import type { WriteFeed } from '../../storage/write-feed.ts';
import type { Replies } from '../native/poller.ts';
import type { UnreadReplies } from './unread.ts';

export interface Sender {
  send(): void;
}

/**
 * Holds every reply until the end of the event loop's turn. The turn's writes then reach the log
 * in one piece, before any reply leaves; and sending in a burst wakes each client process once.
 */
export class Outbox implements Replies {
  private waiting: Sender[] = [];
  /** Whether the poller, or else the event loop, is about to call `sendAll`. */
  private isInTurn = false;
  private isScheduled = false;

  constructor(
    private readonly writes: WriteFeed,
    private readonly tracking: Tracking,
    readonly unread: UnreadReplies,
  ) {}

  add(sender: Sender): void {
    this.waiting.push(sender);
    if (!this.isInTurn) this.schedule();
  }

  get hasWaiting(): boolean {
    return this.waiting.length > 0;
  }

  beginTurns(): void {
    this.isInTurn = true;
  }

  endTurns(): void {
    this.isInTurn = false;
    if (this.hasWaiting) this.schedule();
  }

  sendAll(): void {
    if (this.tracking.hasDue) this.tracking.deliver();
    const { waiting } = this;
    this.waiting = [];
    this.writes.flush();
    for (const sender of waiting) sender.send();
    this.unread.review();
  }

  private schedule(): void {
    if (!this.isScheduled) setImmediate(this.sendScheduled);
    this.isScheduled = true;
  }

  private readonly sendScheduled = (): void => {
    this.isScheduled = false;
    this.sendAll();
  };
}
