import { checkOption } from '../../filters/errors.ts';
import type { Item } from '../item.ts';
import { Batcher, MAX_COMMAND_ITEMS } from './batcher.ts';
import { connect } from './connection.ts';
import { RemoteFilter, type Wire } from './remote-filter.ts';
import type { Guard, GuardOptions } from './types.ts';

const DEFAULT_TIMEOUT_MS = 250;
const MAX_TIMEOUT_MS = 3_600_000;
const OPTIONS = 'key timeoutMs normalize onError url tls sentinels name sentinelPassword'.split(
  ' ',
);

/**
 * Asks a filter on a server whether a database query is needed. Whenever the filter cannot say, the
 * query is. It rejects only for bad options, not for a server that is down.
 */
export async function createGuard<Value = Item>(
  options: GuardOptions<Value>,
): Promise<Guard<Value>> {
  checkOptions(options);
  const { key, timeoutMs = DEFAULT_TIMEOUT_MS, normalize, onError } = options;
  const stats = { lookups: 0, queriesSaved: 0, failedOpen: 0 };
  const wireOf = (value: Value): Wire => toWire(normalize ? normalize(value) : value);
  // A hook that fails must not turn a lookup into a rejection, or end the process.
  const report = (error: Error): void => void (async () => onError?.(error))().catch(() => {});
  const failOpen = (error: Error, items: number): true => {
    stats.failedOpen += items;
    report(error);
    return true;
  };

  const redis = await connect(options, timeoutMs, report);
  const filter = new RemoteFilter(redis, key);
  const lookups = new Batcher((items: Wire[]) => filter.lookUp(items), failOpen, timeoutMs);
  const adds = new Batcher(
    (items: Wire[]) => filter.add(items),
    (error) => error,
    timeoutMs,
  );

  async function mayExistMany(values: Iterable<Value>): Promise<boolean[]> {
    const list = listOf(values);
    stats.lookups += list.length;
    let items: Wire[];
    try {
      items = list.map(wireOf);
    } catch (error) {
      return Array(list.length).fill(failOpen(error as Error, list.length));
    }
    const found = (await Promise.all(slicesOf(items).map((some) => lookups.submit(some)))).flat();
    for (const mayExist of found) stats.queriesSaved += Number(!mayExist);
    return found;
  }

  async function addMany(values: Iterable<Value>): Promise<void> {
    // One after another, so that each has the whole timeout.
    for (const some of slicesOf(listOf(values).map(wireOf))) {
      const failure = (await adds.submit(some)).find((error) => error !== undefined);
      if (!failure) continue;
      report(failure);
      throw failure;
    }
  }

  return {
    mayExist: async (value) => (await mayExistMany([value]))[0],
    mayExistMany,
    add: (value) => addMany([value]),
    addMany,
    stats: () => ({ ...stats }),
    async close() {
      await Promise.all([lookups.settled(), adds.settled()]);
      redis.disconnect();
    },
  };
}

function checkOptions(options: Omit<GuardOptions, 'normalize'>): void {
  checkOption(typeof options?.key === 'string', 'createGuard needs a key, as in { key: "users" }');
  const unknown = Object.keys(options).find((name) => !OPTIONS.includes(name));
  checkOption(unknown === undefined, `unknown option ${unknown}`);
  const { timeoutMs = DEFAULT_TIMEOUT_MS } = options;
  checkOption(
    typeof timeoutMs === 'number' && timeoutMs >= 1 && timeoutMs <= MAX_TIMEOUT_MS,
    `timeoutMs must be from 1 to ${MAX_TIMEOUT_MS}`,
  );
}

/** Bytes are copied, since they are sent after the caller has gone on. */
function toWire(item: unknown): Wire {
  if (typeof item === 'string') return item;
  if (item instanceof Uint8Array) return Buffer.from(item);
  // A number could be written in many ways, and the wrong one would be "absent".
  throw new TypeError(
    'an item must be a string or a Uint8Array: for numbers, give normalize: String',
  );
}

function listOf<Value>(values: Iterable<Value>): Value[] {
  if (typeof values === 'string' || values instanceof Uint8Array)
    throw new TypeError('expected a list of items, not one item');
  return [...values];
}

function slicesOf(items: Wire[]): Wire[][] {
  const slices: Wire[][] = [];
  for (let start = 0; start < items.length; start += MAX_COMMAND_ITEMS)
    slices.push(items.slice(start, start + MAX_COMMAND_ITEMS));
  return slices;
}
