import { CHANGED, inRanges, STEP_BYTES, type Steps } from '../kernel/index.ts';
import type { Argument } from '../protocol/command-writer.ts';
import type { Request } from '../protocol/request.ts';
import { type Commands, Recording } from './recording.ts';

/** Takes whole commands and whole transactions. */
export type WriteSink = (commands: Commands) => void;

/** Sees each command that has a key, as it is recorded. */
export type WriteTap = (database: number, name: string, key: string, command: Commands) => void;

/** A command that takes a key, then these options, and then items. */
export interface ItemCommand {
  readonly name: string;
  readonly options: readonly string[];
}

const EARLY_FLUSH_BYTES = 4 * 1024 * 1024;
const STEP_ITEMS = 4096;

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
  private readonly pending = new Recording(false);
  private current = this.pending;

  get pendingBytes(): number {
    return this.pending.position;
  }

  /** Call after recording such a command. That write is not sent to Redis replicas. */
  noteWriteThatRedisLacks(): void {
    this.current.hasWriteThatRedisLacks = true;
  }

  /** Whether there has been such a write since the last call. */
  takeWriteThatRedisLacks(): boolean {
    const has = this.pending.hasWriteThatRedisLacks;
    this.pending.hasWriteThatRedisLacks = false;
    return has;
  }

  /**
   * Sends what is recorded to a command's own recording, or with no argument to the feed again.
   * So a command that runs in slices reaches the feed whole, by `commit`, or not at all.
   */
  divert(recording = this.pending): void {
    this.current = recording;
  }

  commit(recording: Recording): void {
    this.pending.take(recording);
  }

  record(database: number, args: readonly Argument[]): void {
    this.changes++;
    if (!this.begin(database)) return;
    const { current } = this;
    const start = current.position;
    current.command(args);
    if (args.length > 1)
      this.tap?.(database, String(args[0]), textOf(args[1]), current.since(start));
  }

  /** Records a request as it came, for one that is deterministic already. */
  recordRequest(database: number, request: Request): void {
    this.changes++;
    if (!this.begin(database)) return;
    const { current } = this;
    const start = current.position;
    current.request(request);
    if (request.count > 1)
      this.tap?.(database, request.keyword(0), request.text(1), current.since(start));
  }

  /** Records a command on the request's key and its items marked CHANGED or RENEWED, if there are any. */
  recordChanged(
    database: number,
    command: ItemCommand,
    items: Request,
    first: number,
    marks: Uint8Array,
  ): void {
    const start = this.beginItems(
      database,
      command,
      items,
      countChanged(marks, first, items.count),
    );
    if (start < 0) return;
    this.writeChanged(items, first, items.count, marks);
    this.tap?.(database, command.name, items.text(1), this.current.since(start));
  }

  /** The same as `recordChanged`, for a batch of any size. */
  *recordChangedInSteps(
    database: number,
    command: ItemCommand,
    items: Request,
    first: number,
    marks: Uint8Array,
  ): Steps {
    const { current } = this;
    const count = items.count - first;
    let changed = 0;
    yield* inRanges(count, (from, to) => {
      changed += countChanged(marks, first + from, first + to);
    });
    const start = this.beginItems(database, command, items, changed);
    if (start < 0) return;
    const write = (from: number, to: number): void => {
      this.writeChanged(items, first + from, first + to, marks);
      if (current.isPrivate && current.length >= STEP_BYTES) current.seal();
    };
    yield* inRanges(count, write, STEP_ITEMS);
    this.tap?.(database, command.name, items.text(1), current.since(start));
  }

  /** Records the writes of `work` as one transaction, unless they are part of a larger one. */
  atomically(work: () => void): void {
    const recording = this.beginTransaction();
    try {
      work();
    } finally {
      recording?.endTransaction();
    }
  }

  /** The same as `atomically`. A call that pauses in it has a recording of its own. */
  *atomicallyInSteps(steps: Steps): Steps {
    const recording = this.beginTransaction();
    try {
      yield* steps;
    } finally {
      recording?.endTransaction();
    }
  }

  /**
   * Flushes, and makes the next write start with a SELECT, so that a reader can begin from here.
   */
  cut(): void {
    // A REPLICAOF inside a transaction ends the part before it.
    if (this.pending.transaction === 'begun') {
      this.pending.endTransaction();
      this.pending.transaction = 'empty';
    }
    this.flush();
    this.pending.database = -1;
  }

  flush(): void {
    const { pending } = this;
    if (pending.position === 0) return;
    const commands = pending.parts.length > 0 ? pending.takeParts() : pending.view();
    for (const sink of this.sinks) sink(commands);
    pending.reset(2 * EARLY_FLUSH_BYTES);
  }

  /** Returns the recording that has begun one, or undefined if it was in one already. */
  private beginTransaction(): Recording | undefined {
    if (this.current.transaction !== 'none') return undefined;
    this.current.transaction = 'empty';
    return this.current;
  }

  /** Returns false if there is no sink to record the next command for. */
  private begin(database: number): boolean {
    if (this.sinks.size === 0 && this.tap === undefined) return false;
    const { pending, current } = this;
    if (pending.length > EARLY_FLUSH_BYTES && pending.transaction !== 'begun') this.flush();
    current.begin(database);
    return true;
  }

  /** Writes all that comes before the items. Returns where the command starts, or -1 if there is none. */
  private beginItems(
    database: number,
    { name, options }: ItemCommand,
    items: Request,
    changed: number,
  ): number {
    this.changes += changed;
    if (changed === 0 || !this.begin(database)) return -1;
    const { current } = this;
    const start = current.position;
    current.array(2 + options.length + changed);
    current.bulkText(name);
    current.argumentsOf(items, 1, 2);
    for (const option of options) current.bulkText(option);
    return start;
  }

  private writeChanged(items: Request, first: number, stop: number, marks: Uint8Array): void {
    for (let start = first; start < stop; start++) {
      let end = start;
      while (end < stop && marks[end] & CHANGED) end++;
      if (end > start) this.current.argumentsOf(items, start, end);
      start = end;
    }
  }
}

function countChanged(marks: Uint8Array, start: number, end: number): number {
  let changed = 0;
  for (let item = start; item < end; item++) changed += Number((marks[item] & CHANGED) !== 0);
  return changed;
}

function textOf(argument: Argument): string {
  return typeof argument === 'object' ? Buffer.from(argument).toString('latin1') : String(argument);
}
