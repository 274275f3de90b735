import { randomBytes } from 'node:crypto';
import { type Commands, lengthOf, partsOf } from '../../storage/recording.ts';

const NO_ID = '0'.repeat(40);

/**
 * The stream of writes that replicas follow: its name, its length so far, and a backlog of its
 * latest bytes. Offsets are Redis's: the first byte is number 1, and PSYNC names the next one wanted.
 */
export class ReplicationStream {
  id = newId();
  offset = 0;
  /** The stream that this one continues after a failover, and the first byte that is not part of it. */
  previousId = NO_ID;
  previousEnd = -1;
  /** The bytes up to this offset hold a command that Redis cannot apply. */
  notForRedisUpTo = 0;
  /** A ring, in which byte n lies at (n - 1) mod its size. There is none until a replica needs it. */
  private backlog: Buffer | undefined;
  backlogBytes = 0;

  get isActive(): boolean {
    return this.backlog !== undefined;
  }

  /** Starts the backlog, or resizes it and keeps what fits. */
  keepBacklog(sizeBytes: number): void {
    if (this.backlog?.length === sizeBytes) return;
    const kept = this.backlog
      ? this.latest(Math.min(this.backlogBytes, sizeBytes))
      : Buffer.alloc(0);
    this.backlog = Buffer.allocUnsafeSlow(sizeBytes);
    this.backlogBytes = 0;
    this.offset -= kept.length;
    this.append(kept);
  }

  append(commands: Commands): void {
    const { backlog } = this;
    if (!backlog) return;
    const length = lengthOf(commands);
    const keptFrom = this.offset + length - backlog.length;
    for (const part of partsOf(commands)) {
      const kept = part.subarray(Math.max(0, keptFrom - this.offset));
      this.offset += part.length;
      kept.copy(backlog, 0, kept.copy(backlog, (this.offset - kept.length) % backlog.length));
    }
    this.backlogBytes = Math.min(this.backlogBytes + length, backlog.length);
  }

  /** What a replica lacks from byte `next` of stream `id` on, if the backlog still has it all. */
  since(id: string, next: number): Buffer | undefined {
    const isOurs = id === this.id || (id === this.previousId && next <= this.previousEnd);
    const missing = this.offset + 1 - next;
    return this.backlog && isOurs && missing >= 0 && missing <= this.backlogBytes
      ? this.latest(missing)
      : undefined;
  }

  /** Continues under a new ID. Replicas of the old ID can continue from any point up to here. */
  rename(id = newId()): void {
    this.previousId = this.id;
    this.previousEnd = this.offset + 1;
    this.id = id;
  }

  /**
   * Starts an unrelated stream, as after a full copy. Without arguments it gets a new random ID.
   */
  restart(id = newId(), offset = 0): void {
    Object.assign(this, {
      id,
      offset,
      previousId: NO_ID,
      previousEnd: -1,
      backlogBytes: 0,
      notForRedisUpTo: 0,
    });
  }

  private latest(count: number): Buffer {
    const backlog = this.backlog as Buffer;
    const start = (this.offset - count) % backlog.length;
    return Buffer.concat([backlog.subarray(start), backlog], count);
  }
}

function newId(): string {
  return randomBytes(20).toString('hex');
}
