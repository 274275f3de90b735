import type { Claim } from './claim.ts';
import type { Column, Database, LogPosition } from './common/database.ts';
import { encodePosition, type Position } from './position.ts';
import type { History, Tail } from './tail.ts';

/** A deadline is renewed several times before it passes. */
const VOUCHES_PER_LAG = 5;
const LONGEST_TICK_MS = 1000;
/** The stream pauses while so many batches wait for the server. */
const MAX_UNSENT_BATCHES = 32;

/** A filter that has every row of one history. */
export interface Whole {
  readonly history: History;
  readonly capacity: number;
  /** Where the log was when it was built. */
  readonly builtAt: LogPosition;
}

/** The database's side of one key. It lasts as long as the stream. */
export interface Followed {
  readonly database: Database;
  readonly column: Column;
  readonly tail: Tail;
  /** The column's fingerprint, with the options that a filter depends on. */
  stamp(fingerprint: string): string;
  /** Is told how far the server has stored the log, or undefined if it needs none of it. */
  onStored(position: LogPosition | undefined): void;
}

/** Under one claim: sends a column's values to its filter, and vouches for the filter while it is whole. */
export class Feed {
  /** What the filter holds, and how many rows have been deleted since it was built. */
  readonly tally = { items: 0, deleted: 0 };
  private vouchedFrom = Number.NEGATIVE_INFINITY;
  private built: Whole | undefined;
  /** The number of the next batch to send. */
  private sent: number;

  constructor(
    readonly claim: Claim,
    readonly followed: Followed,
    position: Position | undefined,
  ) {
    const { tail } = followed;
    const { history } = tail;
    const goesOn = position?.history === history.id && position.batches >= tail.start;
    this.sent = goesOn ? position.batches : tail.seal();
    tail.neededFrom = this.sent;
    if (!goesOn) return;
    const { capacity, items, deleted, slot } = position;
    this.built = { history, capacity, builtAt: BigInt(slot?.from ?? 0) };
    this.tally = { items, deleted };
  }

  get whole(): Whole | undefined {
    return this.built?.history === this.followed.tail.history ? this.built : undefined;
  }

  set whole(built: Whole) {
    this.built = built;
    this.followed.tail.changed.notify();
  }

  until(test: () => boolean): Promise<void> {
    return this.followed.tail.changed.until(test, this.claim.signal);
  }

  /** Resolves once the filter is known to have every row that was committed before the call. */
  nextVouch(): Promise<void> {
    const nowMs = performance.now();
    return this.until(() => this.vouchedFrom > nowMs);
  }

  /** Ends a history if the column is no longer as it was prepared. Returns whether the history goes on. */
  async verify(history: History): Promise<boolean> {
    const { column, tail, stamp } = this.followed;
    const expected = history.fingerprint;
    const found = stamp(await column.fingerprint());
    if (expected !== undefined && found !== expected && history === tail.history)
      tail.spoil('its table has changed in a way that the log does not show');
    return history === tail.history;
  }

  async keepSending(): Promise<never> {
    const { database, tail } = this.followed;
    tail.onFull = (): void => {
      if (tail.end - this.sent >= MAX_UNSENT_BATCHES)
        database.pause(this.until(() => tail.end - this.sent < MAX_UNSENT_BATCHES / 2));
    };
    // One command at a time: whatever arrives meanwhile makes the next.
    for (;;) {
      await this.until(() => tail.hasFrom(this.sent));
      const added = await this.claim.add(tail.batch(this.sent));
      this.claim.signal.throwIfAborted();
      this.tally.items += added;
      tail.neededFrom = ++this.sent;
      tail.changed.notify();
    }
  }

  async keepVouching(): Promise<never> {
    const { claim, followed } = this;
    const tickMs = Math.min(claim.request.plan.maxLagMs / VOUCHES_PER_LAG, LONGEST_TICK_MS);
    for (let suspended: History | undefined; ; ) {
      const [{ whole }, { history }, startMs] = [this, followed.tail, performance.now()];
      this.tally.deleted += followed.tail.takeDeleted();
      if (whole) await this.vouch(history);
      else if (suspended === history) await this.verify(history);
      else {
        await claim.step('SUSPEND', history.reason);
        followed.onStored(undefined);
        suspended = history;
      }
      const dueMs = startMs + tickMs;
      const timer = setTimeout(() => followed.tail.changed.notify(), dueMs - performance.now() + 2);
      await this.until(() => performance.now() >= dueMs || this.whole !== whole);
      clearTimeout(timer);
    }
  }

  /** The order is the proof: first the mark, then the end of the log, then all that is before that end. */
  private async vouch(history: History): Promise<void> {
    const { claim, followed, tally } = this;
    const { database, tail } = followed;
    const startMs = performance.now();
    const mark = (await claim.step('MARK')) as Buffer;
    const log = await database.catchUp();
    const batches = tail.seal();
    await this.verify(history);
    await this.until(() => this.sent >= batches);
    const { whole } = this;
    if (whole?.history !== history) return;

    const { slot } = claim.request.plan;
    const { capacity, builtAt } = whole;
    // A build that ended meanwhile may be later than this part of the log.
    if (slot !== undefined && builtAt > log) return;
    const position = encodePosition({
      history: history.id,
      batches,
      fingerprint: history.fingerprint as string,
      capacity,
      ...tally,
      slot: slot === undefined ? undefined : { name: slot, from: String(builtAt), to: String(log) },
    });
    await claim.step('VOUCH', mark, position);
    followed.onStored(log);
    this.vouchedFrom = startMs;
    tail.changed.notify();
  }
}
