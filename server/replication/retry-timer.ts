import { setTimeout as sleep } from 'node:timers/promises';

const RECONNECT_MS = 500;
const LONGEST_DELAY_MS = 60_000;

/**
 * Paces a replica's attempts. Reconnecting is cheap, but a full copy makes Redis fork. So the delay
 * doubles with each copy in a row that could not be loaded, or whose stream could not be followed.
 */
export class RetryTimer {
  private wastedCopies = 0;
  private waking = new AbortController();

  /** `followedMs` is how long the link was up in the attempt that has ended. */
  async wait(hasWastedCopy: boolean, followedMs: number): Promise<void> {
    if (followedMs > LONGEST_DELAY_MS) this.wastedCopies = 0;
    const delayMs = hasWastedCopy ? RECONNECT_MS * 2 ** ++this.wastedCopies : RECONNECT_MS;
    const { signal } = this.waking;
    await sleep(Math.min(delayMs, LONGEST_DELAY_MS), undefined, { signal }).catch(() => {});
  }

  /** Ends a wait, and forgets the failures so far. */
  reset(): void {
    this.wastedCopies = 0;
    this.waking.abort();
    this.waking = new AbortController();
  }
}
