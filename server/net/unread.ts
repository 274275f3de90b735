import type { Heap } from '../../kernel/index.ts';
import type { Transport } from './transport.ts';

const MIB = 1024 * 1024;
/**
 * A client with this much unread is paused. Some clients send a whole pipeline before they read
 * any of it, and pausing those sooner would deadlock them.
 */
export const PAUSE_BYTES = 32 * MIB;
const MAX_TOTAL_BYTES = 1024 * MIB;
const MAXMEMORY_SHARE = 1 / 16;

export interface SlowReader {
  readonly transport: Pick<Transport, 'hasUnsent'>;
  /** The memory that its unread replies take up. */
  readonly heldBytes: number;
  /** Whether one of them is of an array that no filter has any more. */
  readonly keepsArrays: boolean;
  /** It is dropped only after those that are not. */
  readonly isSpared: boolean;
  drop(reason: string): void;
}

/** Keeps the memory of all clients' unread replies within a limit. */
export class UnreadReplies {
  /** While this is set, a client with anything unread is paused. */
  isCrowded = false;
  private readonly readers = new Set<SlowReader>();

  constructor(
    private readonly settings: { readonly maxmemory: number },
    private readonly heap: Heap,
  ) {}

  add(reader: SlowReader): void {
    this.readers.add(reader);
  }

  /**
   * Call after replies have been sent. A paused client may be one reply past the limit, so if all
   * but the largest reader pass it together, those furthest behind are dropped.
   */
  review(): void {
    const { readers, settings, heap } = this;
    if (readers.size === 0) return;
    let [totalBytes, largestBytes] = [0, 0];
    for (const reader of readers) {
      const { transport, heldBytes } = reader;
      if (!transport.hasUnsent) readers.delete(reader);
      // Clearing a filter that is being read gives it new arrays, whatever the limit.
      if (heap.usedBytes > heap.limitBytes && reader.keepsArrays)
        this.drop(reader, 'the old filter that it is still reading does not fit in maxmemory');
      totalBytes += heldBytes;
      largestBytes = Math.max(largestBytes, heldBytes);
    }
    const limitBytes = Math.min(
      MAX_TOTAL_BYTES,
      PAUSE_BYTES + MAXMEMORY_SHARE * (settings.maxmemory || Number.POSITIVE_INFINITY),
    );
    this.isCrowded = totalBytes > limitBytes / 2 && readers.size > 1;
    if (totalBytes - largestBytes > limitBytes) this.shed(totalBytes - largestBytes - limitBytes);
  }

  private shed(excessBytes: number): void {
    const [, ...others] = [...this.readers].sort((a, b) => b.heldBytes - a.heldBytes);
    let leftBytes = excessBytes;
    for (const reader of others.sort((a, b) => Number(a.isSpared) - Number(b.isSpared))) {
      if (leftBytes <= 0) return;
      leftBytes -= reader.heldBytes;
      this.drop(reader, 'clients have too many unread replies');
    }
  }

  private drop(reader: SlowReader, reason: string): void {
    this.readers.delete(reader);
    reader.drop(reason);
  }
}
