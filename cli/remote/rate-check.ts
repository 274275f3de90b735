// A filter that is too full still gives no wrong 0, so nothing else would show that it has stopped helping.

import { isBloom } from '../../filters/bloom/chain.ts';
import { RedisCuckoo } from '../../filters/cuckoo/redis-cuckoo.ts';
import { expectedRate } from '../../filters/layouts/layout.ts';
import { isHead } from '../../filters/parts/head.ts';
import { fieldsOf } from '../../protocol/fields.ts';
import { formatCount, formatPercent } from '../../text/figures.ts';
import { Failure } from '../shell/failure.ts';
import { note } from '../shell/output.ts';
import type { Reply } from './client.ts';
import { type RemoteFilter, readOutline } from './scandump.ts';

/** A filter that is exactly full lands a little to either side of its rate. */
const TOLERANCE = 1.1;
/** A tiny array cannot reach a tiny rate even when it is nearly empty, which is not worth a warning. */
const NEGLIGIBLE_RATE = 1e-4;

/** RedisBloom's cuckoo filter is given no rate, so it is held to that of one full table of 8-bit fingerprints. */
const fullTableRate = (bucketSize: number): number => 1 - (1 - 1 / 255) ** (2 * bucketSize);

/** Warns of a filter that a load of so many items has left above its rate, or has made forget some. */
export async function warnIfOverfull(remote: RemoteFilter, loadedItems: number): Promise<void> {
  const stats = await statsOf(remote).catch((error: unknown) => {
    if (!(error instanceof Failure)) throw error;
    note(`the rate of ${remote.key} could not be checked: ${error.message}`);
  });
  if (!stats) return;
  const asked = Number(stats.error);
  const [estimated, capacity] = [stats['estimated-error'], stats.capacity].map(Number);
  const advice = 'rebuild it, or load all of its items with --replace, with a larger --capacity';
  const hasRoom = Number(stats.items) <= capacity && Number(stats.layers) === 1;
  if (estimated > Math.max(TOLERANCE * asked, hasRoom ? NEGLIGIBLE_RATE : 0))
    note(
      `${remote.key} now has a false-positive rate of about ${formatPercent(estimated)}, above its ${formatPercent(asked)}: ${advice}`,
    );
  if (String(stats.mode) === 'keep' && loadedItems > capacity)
    note(
      `${remote.key} is sure to keep only the latest ${formatCount(capacity)} of these items: ${advice}`,
    );
}

async function statsOf(remote: RemoteFilter): Promise<Record<string, Reply> | undefined> {
  const { estimateCommand: command } = remote.family;
  const reply = command ? await remote.client.callIfPossible(command, remote.key) : undefined;
  if (reply !== undefined) return fieldsOf(reply);
  // Without an estimate, the header has the counts to make one from.
  const { filter } = await readOutline(remote);
  if (filter instanceof RedisCuckoo) {
    const { bucketSize, layers, items, tables } = filter;
    const load = items / tables.reduce((sum, { slots }) => sum + slots, 0);
    const right = (1 - load * fullTableRate(bucketSize)) ** layers;
    return { error: fullTableRate(bucketSize), 'estimated-error': 1 - right };
  }
  if (isHead(filter) || !isBloom(filter)) return undefined;
  const right = filter.layers.reduce(
    (chance, { shape, added }) => chance * (1 - expectedRate(filter.layout, added, shape)),
    1,
  );
  const { errorRate, items, capacity, layers } = filter;
  return { error: errorRate, 'estimated-error': 1 - right, items, capacity, layers: layers.length };
}
