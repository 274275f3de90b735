import type { Item } from '../item.ts';
import { Batcher } from './batcher.ts';
import { checkOptions, isLeftOutOfExports, listOf, openClient, slicesOf } from './client.ts';
import type { Wire } from './remote-filter.ts';
import type { Guard, GuardOptions } from './types.ts';

const DEFAULT_TIMEOUT_MS = 250;

/**
 * Asks a filter on a server whether a database query is needed. Whenever the filter cannot say, the
 * query is. It rejects only for bad options, not for a server that is down.
 */
export async function createGuard<Value = Item>(
  options: GuardOptions<Value>,
): Promise<Guard<Value>> {
  checkOptions(options);
  const { timeoutMs = DEFAULT_TIMEOUT_MS } = options;
  const client = await openClient(options, timeoutMs);
  const stats = { lookups: 0, queriesSaved: 0, failedOpen: 0 };
  const failOpen = (error: Error, items: number): true => {
    stats.failedOpen += items;
    client.report(error);
    return true;
  };
  const lookups = new Batcher(
    (items: Wire[]) => client.filter.lookUp(items, failOpen),
    failOpen,
    timeoutMs,
  );

  async function mayExistMany(values: Iterable<Value>): Promise<boolean[]> {
    const list = listOf(values);
    stats.lookups += list.length;
    let items: Wire[];
    try {
      items = list.map(client.wireOf);
    } catch (error) {
      return Array(list.length).fill(failOpen(error as Error, list.length));
    }
    const found = (await Promise.all(slicesOf(items).map((some) => lookups.submit(some)))).flat();
    for (const [index, item] of items.entries()) {
      found[index] ||= isLeftOutOfExports(item);
      stats.queriesSaved += Number(!found[index]);
    }
    return found;
  }

  return {
    mayExist: async (value) => (await mayExistMany([value]))[0],
    mayExistMany,
    add: (value) => client.addMany([value]),
    addMany: client.addMany,
    stats: () => ({ ...stats }),
    async close() {
      await lookups.idle();
      await client.close();
    },
  };
}
