import { createHash } from 'node:crypto';
import { BYTES } from '../../filters/items/types.ts';
import { messageOf } from '../../storage/errors.ts';
import { note, print } from '../shell/output.ts';
import { keepAuditing } from './auditor.ts';
import { Builder } from './builder.ts';
import { Claim, isClaimedByAnother } from './claim.ts';
import type { Column, Database, LogPosition } from './common/database.ts';
import { Troubles } from './common/messages.ts';
import type { Target } from './common/targets.ts';
import { delay, type Turns, unlessAborted } from './common/waiting.ts';
import { Feed, type Followed } from './feed.ts';
import type { Plan } from './plan.ts';
import { canResume, type Position } from './position.ts';
import type { Server } from './server.ts';
import { Tail } from './tail.ts';

const RETRY_MS = 250;

/** What the keepers of one connection to the database share. */
export interface Session {
  readonly plan: Plan;
  readonly server: Server;
  readonly token: string;
  readonly database: Database;
  readonly builds: Turns;
  readonly signal: AbortSignal;
  onStored(): void;
}

/** Keeps one key current for as long as the stream lasts, through any number of claims. */
export class Keeper implements Followed {
  readonly tail = new Tail();
  readonly database: Database;
  readonly column: Column;
  /** The server has the log up to here. Undefined if the filter must be built anyway. */
  stored: LogPosition | undefined;
  private claim: Claim | undefined;
  /** Whether we were the last to claim the key, as far as we know. */
  private isOurs = false;
  private readonly troubles: Troubles;

  constructor(
    private readonly session: Session,
    readonly target: Target,
  ) {
    this.database = session.database;
    this.column = session.database.column(target, this.tail);
    this.troubles = new Troubles(`${target.key}: `);
  }

  readonly stamp = (fingerprint: string): string => {
    const { itemType, errorRate, layout } = this.session.plan;
    const text = JSON.stringify([fingerprint, itemType?.name, errorRate, layout]);
    return createHash('sha256').update(text).digest('base64url').slice(0, 22);
  };

  onStored(position: LogPosition | undefined): void {
    this.stored = position;
    this.session.onStored();
  }

  /** Makes one attempt, unless it has the claim already. */
  async seekClaim(): Promise<boolean> {
    this.claim ??= await this.tryToClaim().catch((error) => this.retryAfter(error));
    return this.claim !== undefined;
  }

  /** Prepares the column. Returns whether a stream from `point` would bring all that the filter lacks. */
  async prepare(point: LogPosition | undefined): Promise<boolean> {
    // The builder reports a column that cannot be prepared, and the other columns go on.
    const fingerprint = await this.column.prepare().then(this.stamp, () => undefined);
    this.tail.history.fingerprint = fingerprint;
    const position = this.claim?.position;
    return (
      point !== undefined &&
      position !== undefined &&
      position.fingerprint === fingerprint &&
      canResume(position, this.session.plan.slot, point)
    );
  }

  /** Call once the stream has resumed, so that the filter counts as part of its history. */
  resume(point: LogPosition): void {
    const claim = this.claim as Claim;
    claim.position = { ...(claim.position as Position), history: this.tail.history.id, batches: 0 };
    this.stored = point;
  }

  /** Ends only with the session, or to leave the slot to a follower that has taken over. */
  async keep(): Promise<never> {
    for (;;) {
      try {
        await this.feed(this.claim ?? (await this.tryToClaim()));
      } catch (error) {
        if (isClaimedByAnother(error) && this.session.plan.slot !== undefined)
          throw new Error(`another follower has taken over ${this.target.key}`);
        await this.retryAfter(error);
      }
    }
  }

  /** Call after the session has ended. Lets another follower take over at once. */
  async leave(tidies: boolean, signal: AbortSignal): Promise<void> {
    if (!this.isOurs) return;
    const { server, token } = this.session;
    if (tidies) await this.column.remove(true).catch((error) => note(messageOf(error)));
    const client = await server.connect(this.target.key, signal);
    await client.call('FILTERSOURCE', this.target.key, 'RELEASE', token);
  }

  private async feed(claim: Claim): Promise<void> {
    const feed = new Feed(claim, this, claim.position);
    const tasks = [
      feed.keepSending(),
      feed.keepVouching(),
      new Builder(feed, this.session.builds).keepBuilding(),
    ];
    if (this.session.plan.audits) tasks.push(keepAuditing(feed));
    const goesOn = feed.whole !== undefined;
    feed.nextVouch().then(
      () => {
        this.troubles.clear();
        return goesOn ? print(`${this.target.key}: current\n`) : undefined;
      },
      () => {},
    );
    try {
      await unlessAborted(Promise.race(tasks), claim.signal);
    } finally {
      claim.end(new Error('the claim has ended'));
      this.claim = undefined;
      this.tail.neededFrom = Number.POSITIVE_INFINITY;
      this.tail.onFull = (): void => {};
    }
  }

  private async tryToClaim(): Promise<Claim> {
    const { server, plan, token, signal } = this.session;
    const description = await this.column.describe();
    const itemType = plan.itemType ?? description.itemType ?? BYTES;
    const name = `${this.database.name} ${description.name}`;
    this.claim = await Claim.take(
      { server, plan, token, key: this.target.key, name, itemType },
      signal,
    );
    this.isOurs = true;
    return this.claim;
  }

  private async retryAfter(error: unknown): Promise<undefined> {
    const { signal } = this.session;
    signal.throwIfAborted();
    if (isClaimedByAnother(error)) this.isOurs = false;
    this.troubles.report(
      isClaimedByAnother(error) ? 'waiting, since it has another follower' : error,
    );
    await delay(RETRY_MS, signal);
  }
}
