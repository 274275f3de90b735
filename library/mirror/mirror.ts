import { LONGEST_LEASE_MS, SHORTEST_LEASE_MS } from '../../client/held-lease.ts';
import { checkOption } from '../../filters/errors.ts';
import { checkMs, checkOptions, isLeftOutOfExports, listOf, openClient } from '../guard/client.ts';
import type { Mirror, MirrorOptions } from '../guard/types.ts';
import type { Item } from '../item.ts';
import { has, hasMany } from '../lookups.ts';
import { LiveCopy } from './live-copy.ts';

const DEFAULT_LEASE_MS = 500;
const MAX_STALENESS_MS = 86_400_000;
/** How long an add may take, on top of the lease that it may have to wait for. */
const ADD_TIME_MS = 500;
/** A large copy goes on in the background. */
const START_WAIT_MS = 1000;

/**
 * Keeps a live copy of one filter in this process. It rejects only for bad options, not for a
 * server that is down.
 */
export async function createMirror<Value = Item>(
  options: MirrorOptions<Value>,
): Promise<Mirror<Value>> {
  checkMirrorOptions(options);
  const { key, normalize, maxStalenessMs, leaseMs = DEFAULT_LEASE_MS } = options;
  const client = await openClient(options, options.timeoutMs ?? leaseMs + ADD_TIME_MS);
  const command = ['MIRROR', Buffer.from(key), ...(maxStalenessMs ? ['NOLEASE'] : [])];
  const live = new LiveCopy(
    client.redis,
    command,
    Math.floor(maxStalenessMs ?? leaseMs),
    client.report,
  );
  if (client.redis.status === 'ready') await firstOutcome(live);

  const stats = { lookups: 0, queriesSaved: 0, failedOpen: 0 };
  return {
    has(value) {
      stats.lookups++;
      try {
        const item = normalize ? normalize(value) : (value as Item);
        const { filter } = live;
        if (filter !== undefined) {
          const mayExist = has(filter, item) || isLeftOutOfExports(item);
          if (!mayExist) stats.queriesSaved++;
          return mayExist;
        }
      } catch (error) {
        client.report(error as Error);
      }
      stats.failedOpen++;
      return true;
    },

    hasMany(values) {
      const list = listOf(values);
      stats.lookups += list.length;
      try {
        const items = normalize ? list.map((value) => normalize(value)) : (list as Item[]);
        const { filter } = live;
        if (filter !== undefined) {
          const found = hasMany(filter, items);
          for (let index = 0; index < found.length; index++) {
            found[index] ||= isLeftOutOfExports(items[index]);
            stats.queriesSaved += Number(!found[index]);
          }
          return found;
        }
      } catch (error) {
        client.report(error as Error);
      }
      stats.failedOpen += list.length;
      return list.map(() => true);
    },

    add: (value) => client.addMany([value]),
    addMany: client.addMany,
    stats: () => ({ ...stats }),
    close() {
      live.close();
      return client.close();
    },
  };
}

function checkMirrorOptions(options: Omit<MirrorOptions, 'normalize'>): void {
  checkOptions(options, ['leaseMs', 'maxStalenessMs']);
  const { leaseMs, maxStalenessMs } = options;
  checkMs('leaseMs', leaseMs, SHORTEST_LEASE_MS, LONGEST_LEASE_MS);
  checkMs('maxStalenessMs', maxStalenessMs, SHORTEST_LEASE_MS, MAX_STALENESS_MS);
  checkOption(
    leaseMs === undefined || maxStalenessMs === undefined,
    'give leaseMs or maxStalenessMs, not both',
  );
}

function firstOutcome(live: LiveCopy): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, START_WAIT_MS);
    live.onOutcome = () => {
      clearTimeout(timer);
      resolve();
    };
  });
}
