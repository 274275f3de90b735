import type { Logger } from '../../storage/logger.ts';

const MIB = 1024 * 1024;
/**
 * A client with this much unread is paused. Some clients send a whole pipeline before they read
 * any of it, and pausing those sooner would deadlock them.
 */
export const PAUSE_BYTES = 32 * MIB;
const MAX_TOTAL_BYTES = 1024 * MIB;
const MAXMEMORY_SHARE = 1 / 16;

export interface SlowReader {
  readonly address: string;
  /** The memory that its unread replies take up. */
  readonly heldBytes: number;
  readonly hasUnsent: boolean;
  destroy(): void;
}

/** Keeps the memory of all clients' unread replies within a limit. */
export class UnreadReplies {
  /** While this is set, a client with anything unread is paused. */
  isCrowded = false;
  private readonly readers = new Set<SlowReader>();

  constructor(
    private readonly settings: { readonly maxmemory: number },
    private readonly logger: Logger,
  ) {}

  add(reader: SlowReader): void {
    this.readers.add(reader);
  }

  /**
   * Call after replies have been sent. A paused client may be one reply past the limit, so if all
   * but the largest reader pass it together, those furthest behind are dropped.
   */
  review(): void {
    const { readers, settings } = this;
    if (readers.size === 0) return;
    let [totalBytes, largestBytes] = [0, 0];
    for (const reader of readers) {
      if (!reader.hasUnsent) readers.delete(reader);
      totalBytes += reader.heldBytes;
      largestBytes = Math.max(largestBytes, reader.heldBytes);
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
    for (const reader of others) {
      if (leftBytes <= 0) return;
      leftBytes -= reader.heldBytes;
      this.logger.warning(`closing ${reader.address}: clients have too many unread replies`);
      this.readers.delete(reader);
      reader.destroy();
    }
  }
}
