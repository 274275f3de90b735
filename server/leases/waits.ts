import type { Holder } from './holder.ts';

/** A holder must confirm this position, or else the lease that it had at the time must end. */
interface Condition {
  readonly holder: Holder;
  readonly position: number;
  readonly untilMs: number;
}

interface Wait {
  readonly conditions: readonly Condition[];
  readonly notBeforeMs: number;
  readonly sinceMs: number;
  readonly release: () => void;
}

/** The replies, and a replica's own confirmations, that are waiting for holders. */
export class Waits {
  readonly totals = { count: 0, ms: 0, longestMs: 0 };
  private waits: Wait[] = [];
  private timer: NodeJS.Timeout | undefined;
  private timerAtMs = Number.POSITIVE_INFINITY;

  get size(): number {
    return this.waits.length;
  }

  /** Returns false if there is nothing to wait for. Otherwise it calls `release` later. */
  add(holders: readonly Holder[], notBeforeMs: number, release: () => void): boolean {
    const sinceMs = performance.now();
    // A later lease is granted behind these writes in the stream, so it cannot hide them.
    const conditions = holders.map((holder) => ({
      holder,
      position: holder.written,
      untilMs: holder.endsAtMs,
    }));
    const wait = { conditions, notBeforeMs, sinceMs, release };
    const endMs = endOf(wait);
    if (endMs <= sinceMs) return false;
    this.waits.push(wait);
    this.reviewAt(endMs);
    return true;
  }

  /** Call when a holder has confirmed more, or given its lease back. */
  review(): void {
    if (this.waits.length === 0) return;
    const { waits, totals } = this;
    const nowMs = performance.now();
    this.waits = [];
    for (const wait of waits) {
      const endMs = endOf(wait);
      if (endMs > nowMs) {
        this.waits.push(wait);
        this.reviewAt(endMs);
        continue;
      }
      totals.count++;
      totals.ms += nowMs - wait.sinceMs;
      totals.longestMs = Math.max(totals.longestMs, nowMs - wait.sinceMs);
      wait.release();
    }
  }

  private reviewAt(timeMs: number): void {
    if (timeMs >= this.timerAtMs) return;
    clearTimeout(this.timer);
    this.timerAtMs = timeMs;
    this.timer = setTimeout(
      () => {
        this.timerAtMs = Number.POSITIVE_INFINITY;
        this.review();
      },
      Math.ceil(timeMs - performance.now()),
    ).unref();
  }
}

/** When a wait ends, unless more is confirmed. */
function endOf({ conditions, notBeforeMs }: Wait): number {
  let endMs = notBeforeMs;
  for (const { holder, position, untilMs } of conditions)
    if (holder.acked < position) endMs = Math.max(endMs, Math.min(untilMs, holder.endsAtMs));
  return endMs;
}
