import { CHANGED } from '../kernel/index.ts';
import { type Argument, CommandWriter } from '../protocol/command-writer.ts';
import type { Request } from '../protocol/request.ts';

/** Takes whole commands and whole transactions. The bytes are valid only during the call. */
export type WriteSink = (commands: Buffer) => void;

/** Sees each command that has a key, as it is recorded. The bytes are valid only during the call. */
export type WriteTap = (database: number, name: string, key: string, command: Buffer) => void;

/** A command that takes a key, then these options, and then items. */
export interface ItemCommand {
  readonly name: string;
  readonly options: readonly string[];
}

const EARLY_FLUSH_BYTES = 4 * 1024 * 1024;

/**
 * Every write goes through here to the log and the replicas, as RESP commands whose effect depends
 * on no setting and no clock. They are buffered until the next flush, so that many share one disk
 * write and one sync.
 */
export class WriteFeed {
  readonly sinks = new Set<WriteSink>();
  tap: WriteTap | undefined = undefined;
  /** Changes since the start, for the `save` rules. */
  changes = 0;
  /** Whether a replica may be Redis, which lacks some of our commands for RedisBloom's filters. */
  isFollowedByRedis = false;
  /**
   * Set after recording such a command. Replication clears it, and does not send that write to
   * Redis replicas.
   */
  hasWriteThatRedisLacks = false;
  private readonly pending = new CommandWriter();
  private database = -1;
  private transaction: 'none' | 'empty' | 'begun' = 'none';

  get pendingBytes(): number {
    return this.pending.length;
  }

  record(database: number, args: readonly Argument[]): void {
    this.changes++;
    if (!this.begin(database)) return;
    const start = this.pending.length;
    this.pending.command(args);
    if (args.length > 1) this.tap?.(database, String(args[0]), textOf(args[1]), this.since(start));
  }

  /** Records a request as it came, for one that is deterministic already. */
  recordRequest(database: number, request: Request): void {
    this.changes++;
    if (!this.begin(database)) return;
    const start = this.pending.length;
    this.pending.request(request);
    if (request.count > 1)
      this.tap?.(database, request.keyword(0), request.text(1), this.since(start));
  }

  /** Records a command on the request's key and its items marked CHANGED or RENEWED, if there are any. */
  recordChanged(
    database: number,
    { name, options }: ItemCommand,
    items: Request,
    first: number,
    marks: Uint8Array,
  ): void {
    let changed = 0;
    for (let item = first; item < items.count; item++) changed += (marks[item] & CHANGED) / CHANGED;
    this.changes += changed;
    if (changed === 0 || !this.begin(database)) return;

    const commandStart = this.pending.length;
    this.pending.array(2 + options.length + changed);
    this.pending.bulkText(name);
    this.pending.argumentsOf(items, 1, 2);
    for (const option of options) this.pending.bulkText(option);
    for (let start = first; start < items.count; start++) {
      let end = start;
      while (end < items.count && marks[end] & CHANGED) end++;
      if (end > start) this.pending.argumentsOf(items, start, end);
      start = end;
    }
    this.tap?.(database, name, items.text(1), this.since(commandStart));
  }

  beginTransaction(): void {
    this.transaction = 'empty';
  }

  endTransaction(): void {
    if (this.transaction === 'begun') this.pending.command(['EXEC']);
    this.transaction = 'none';
  }

  /**
   * Flushes, and makes the next write start with a SELECT, so that a reader can begin from here.
   */
  cut(): void {
    // A REPLICAOF inside a transaction ends the part before it.
    if (this.transaction === 'begun') {
      this.endTransaction();
      this.beginTransaction();
    }
    this.flush();
    this.database = -1;
  }

  flush(): void {
    if (this.pending.length === 0) return;
    for (const sink of this.sinks) sink(this.pending.view());
    this.pending.reset(2 * EARLY_FLUSH_BYTES);
  }

  private since(start: number): Buffer {
    return this.pending.view().subarray(start);
  }

  /**
   * Writes any MULTI or SELECT that the next command needs. Returns false if there is no sink to
   * record it for.
   */
  private begin(database: number): boolean {
    if (this.sinks.size === 0 && this.tap === undefined) return false;
    if (this.transaction !== 'begun' && this.pending.length > EARLY_FLUSH_BYTES) this.flush();
    if (this.transaction === 'empty') {
      this.pending.command(['MULTI']);
      this.transaction = 'begun';
    }
    if (this.database !== database) {
      this.pending.command(['SELECT', database]);
      this.database = database;
    }
    return true;
  }
}

function textOf(argument: Argument): string {
  return typeof argument === 'object' ? Buffer.from(argument).toString('latin1') : String(argument);
}
