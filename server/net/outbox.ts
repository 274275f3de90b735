import type { WriteFeed } from '../../storage/write-feed.ts';
import type { UnreadReplies } from './unread.ts';

export interface Sender {
  send(): void;
}

/**
 * Holds every reply until the end of the event loop's turn. The turn's writes then reach the log
 * in one piece, before any reply leaves; and sending in a burst wakes each client process once.
 */
export class Outbox {
  private waiting: Sender[] = [];

  constructor(
    private readonly writes: WriteFeed,
    readonly unread: UnreadReplies,
  ) {}

  add(sender: Sender): void {
    if (this.waiting.push(sender) === 1) setImmediate(this.sendAll);
  }

  private readonly sendAll = (): void => {
    const { waiting } = this;
    this.waiting = [];
    this.writes.flush();
    for (const sender of waiting) sender.send();
    this.unread.review();
  };
}
