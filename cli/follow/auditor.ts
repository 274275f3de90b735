import type { Reply } from '../../client/replies.ts';
import { counted } from '../../text/figures.ts';
import { ServerError } from '../remote/client.ts';
import { Troubles } from './common/messages.ts';
import { delay } from './common/waiting.ts';
import type { Feed } from './feed.ts';

/** A sample has at most 32 items, so this bounds the queries. */
const AUDIT_EVERY_MS = 1000;

/** Asks the database about items for which the filter has returned 0. */
export async function keepAuditing(feed: Feed): Promise<never> {
  const { claim, followed } = feed;
  const { key } = claim.request;
  const troubles = new Troubles(`${key}: cannot audit: `);
  for (;;) {
    await delay(AUDIT_EVERY_MS, claim.signal);
    const { whole } = feed;
    const found: Buffer[] = [];
    let asked = 0;
    for (const item of (await claim.step('SAMPLE')) as Buffer[]) {
      const isFound = await followed.column.has(item).catch((error) => troubles.report(error));
      if (isFound) found.push(item);
      if (isFound !== undefined) asked++;
    }
    const hidden = found.length > 0 ? await stillAbsent(feed, found) : 0;
    // A rebuild in between may have dropped a row that was deleted.
    const counts = hidden > 0 && whole !== undefined && whole === feed.whole;
    if (asked > 0) await claim.step('AUDITED', asked, counts ? hidden : 0);
    if (counts)
      followed.tail.spoil(`an audit found ${counted(hidden, 'row')} that the filter lacks`);
  }
}

/** A row may have been newer than the lookup, so it counts only if the filter lacks it after a later mark. */
async function stillAbsent(feed: Feed, items: Buffer[]): Promise<number> {
  const { client, request } = feed.claim;
  await feed.nextVouch();
  try {
    const replies = (await client.call('BF.MEXISTS', request.key, ...items)) as Reply[];
    return replies.filter((reply) => reply === 0).length;
  } catch (error) {
    if (error instanceof ServerError && error.code === 'STALE') return 0;
    throw error;
  }
}
