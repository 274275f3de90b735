import { BLOOM } from '../../filters/families/traits.ts';
import type { ItemType } from '../../filters/filter.ts';
import { counted } from '../../text/figures.ts';
import { RemoteRebuild, withRoomToGrow } from '../remote/rebuild.ts';
import { note, print, withProgress } from '../shell/output.ts';
import { awaitingWriters, requireFit, Troubles } from './common/messages.ts';
import { type Batch, onlyOfType } from './common/values.ts';
import { delay, onAbort, type Turns, unlessAborted } from './common/waiting.ts';
import type { Feed } from './feed.ts';
import { filterOptions, findingsOn, SMALLEST_CAPACITY } from './plan.ts';
import type { History } from './tail.ts';

/** Deleted rows are worth a rebuild once they are this share of the items, and this many. */
const [DELETED_SHARE, FEWEST_DELETED] = [0.25, 100];
/** While the old filter serves, builds take at most about a tenth of the time. */
const REST_PER_BUILD = 10;
const [FIRST_RETRY_MS, LAST_RETRY_MS] = [500, 30_000];

/** The column needs a filter of another type, and so a new claim. */
export class TypeChanged extends Error {}

/** Builds a filter when it is not whole, and when growth or deletes have spoilt its rate. */
export class Builder {
  private readonly troubles: Troubles;
  private restedAtMs = 0;

  /** `turns` lets one table be scanned at a time. */
  constructor(
    private readonly feed: Feed,
    private readonly turns: Turns,
  ) {
    this.troubles = new Troubles(`${feed.claim.request.key}: `);
  }

  async keepBuilding(): Promise<never> {
    const { feed } = this;
    for (let retryMs = FIRST_RETRY_MS; ; ) {
      await feed.until(() => this.cause() !== undefined);
      try {
        await this.turns.take(() => this.build());
        this.troubles.clear();
        retryMs = FIRST_RETRY_MS;
      } catch (error) {
        feed.claim.signal.throwIfAborted();
        if (error instanceof TypeChanged) throw error;
        this.troubles.report(error);
        await delay(retryMs, feed.claim.signal);
        retryMs = Math.min(2 * retryMs, LAST_RETRY_MS);
      }
    }
  }

  private cause(): string | undefined {
    const { whole, tally, followed } = this.feed;
    if (!whole) return followed.tail.history.reason;
    if (performance.now() < this.restedAtMs) return undefined;
    if (tally.items > whole.capacity) return 'the table has outgrown it';
    const isWasteful = tally.deleted >= Math.max(FEWEST_DELETED, DELETED_SHARE * tally.items);
    return isWasteful ? 'many rows have been deleted' : undefined;
  }

  private async build(): Promise<void> {
    const { claim, followed } = this.feed;
    const { column, tail, stamp } = followed;
    const { plan, itemType } = claim.request;
    claim.signal.throwIfAborted();
    const { history } = tail;
    const description = await column.describe();
    requireFit(findingsOn(description, plan));
    if ((plan.itemType ?? description.itemType) !== itemType)
      throw new TypeChanged(`${description.name} is now ${description.type}`);
    history.fingerprint ??= stamp(await column.prepare());

    const life = new AbortController();
    const forget = onAbort(claim.signal, () => life.abort(claim.signal.reason));
    // A filter of a history that has ended is of no use.
    tail.changed
      .until(() => tail.history !== history, life.signal)
      .then(
        () => life.abort(),
        () => {},
      );
    try {
      await unlessAborted(this.fill(history, life.signal), life.signal);
    } catch (error) {
      if (tail.history === history) throw error;
    } finally {
      forget();
      life.abort();
    }
  }

  private async fill(history: History, signal: AbortSignal): Promise<void> {
    const { feed } = this;
    const { claim, followed, tally } = feed;
    const { database, column, tail } = followed;
    const { server, plan, key, itemType } = claim.request;
    const [startMs, cause] = [performance.now(), this.cause()];
    const rows = Math.max(await column.estimateRows(), tally.items - tally.deleted);
    const capacity = Math.max(SMALLEST_CAPACITY, withRoomToGrow(rows));
    note(`${key}: ${feed.whole ? 'rebuilding' : 'stale'}, since ${cause}`);

    const job = new RemoteRebuild({
      client: await server.connect(key, signal, true),
      key,
      family: BLOOM,
    });
    // From here on, streamed values go to the new filter too. The snapshot has all earlier ones.
    await claim.step(
      'REBUILD',
      await job.begin(filterOptions(plan, { itemType, capacity, isNew: false }), true),
    );
    tally.deleted += tail.takeDeleted();
    const before = { ...tally };
    try {
      const batches = await awaitingWriters(column.scan(signal));
      await withProgress(key, rows, 'row', (advance) =>
        job.fill(ofType(itemType, batches), () => advance(Math.min(job.items, rows), job.items)),
      );
      const whole = { history, capacity, builtAt: await database.catchUp() };
      if (!(await feed.verify(history))) return;
      await job.commit(true);
      feed.whole = whole;
    } catch (error) {
      // An ABORT would delete a key that is unfinished.
      if (feed.whole) await job.abort(() => server.connect(key, signal));
      throw error;
    }
    tally.items += job.items - before.items;
    tally.deleted -= before.deleted;
    // A first estimate may have been far too low.
    const restMs = job.items > capacity ? 0 : REST_PER_BUILD * (performance.now() - startMs);
    this.restedAtMs = performance.now() + restMs;
    feed.nextVouch().then(
      () => print(`${key}: current, built from ${counted(job.items, 'row')}\n`),
      () => {},
    );
  }
}

async function* ofType(itemType: ItemType, batches: AsyncIterable<Batch>): AsyncGenerator<Batch> {
  for await (const batch of batches) {
    const kept = onlyOfType(itemType, batch);
    if (kept.count > 0) yield kept;
  }
}
