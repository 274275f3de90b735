// What a guard and a mirror have in common: their options, their connection, and their adds.

import type { Redis } from 'ioredis';
import { checkOption } from '../../filters/errors.ts';
import type { Item } from '../item.ts';
import { Batcher, MAX_COMMAND_ITEMS } from './batcher.ts';
import { connect } from './connection.ts';
import { RemoteFilter, type Wire } from './remote-filter.ts';
import type { GuardOptions } from './types.ts';

const MAX_TIMEOUT_MS = 3_600_000;
const OPTIONS = [
  'key',
  'timeoutMs',
  'normalize',
  'onError',
  'url',
  'tls',
  'sentinels',
  'name',
  'sentinelPassword',
];

export interface FilterClient<Value> {
  readonly redis: Redis;
  readonly filter: RemoteFilter;
  /** Calls the user's hook. It never throws. */
  report(error: Error): void;
  wireOf(value: Value): Wire;
  addMany(values: Iterable<Value>): Promise<void>;
  /** Lets the adds under way end, and disconnects. */
  close(): Promise<void>;
}

export async function openClient<Value>(
  options: GuardOptions<Value>,
  timeoutMs: number,
): Promise<FilterClient<Value>> {
  const { key, normalize, onError } = options;
  const wireOf = (value: Value): Wire => toWire(normalize ? normalize(value) : value);
  // A hook that fails must not turn a lookup into a rejection, or end the process.
  const report = (error: Error): void => void (async () => onError?.(error))().catch(() => {});
  const { redis, optionsAt } = await connect(options, timeoutMs, report);
  const filter = new RemoteFilter(redis, key, optionsAt);
  const adds = new Batcher(
    (items: Wire[]) => filter.add(items),
    (error) => error,
    timeoutMs,
  );
  const underWay = new Set<Promise<void>>();

  async function addAll(values: Iterable<Value>): Promise<void> {
    // One after another, so that each has the whole timeout.
    for (const some of slicesOf(listOf(values).map(wireOf))) {
      const failure = (await adds.submit(some)).find((error) => error !== undefined);
      if (!failure) continue;
      report(failure);
      throw failure;
    }
  }

  return {
    redis,
    filter,
    report,
    wireOf,
    addMany(values) {
      const adding = addAll(values).finally(() => underWay.delete(adding));
      underWay.add(adding);
      return adding;
    },
    async close() {
      await Promise.allSettled(underWay);
      filter.close();
      redis.disconnect();
    },
  };
}

export function checkOptions(
  options: Omit<GuardOptions, 'normalize'>,
  more: readonly string[] = [],
): void {
  checkOption(typeof options?.key === 'string', 'it needs a key, as in { key: "users" }');
  const unknown = Object.keys(options).find((name) => ![...OPTIONS, ...more].includes(name));
  checkOption(unknown === undefined, `unknown option ${unknown}`);
  checkMs('timeoutMs', options.timeoutMs, 1, MAX_TIMEOUT_MS);
}

export function checkMs(name: string, ms: number | undefined, least: number, most: number): void {
  checkOption(
    ms === undefined || (typeof ms === 'number' && ms >= least && ms <= most),
    `${name} must be a number from ${least} to ${most}`,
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

export function listOf<Value>(values: Iterable<Value>): Value[] {
  if (typeof values === 'string' || values instanceof Uint8Array)
    throw new TypeError('expected a list of items, not one item');
  return [...values];
}

export function slicesOf(items: Wire[]): Wire[][] {
  const slices: Wire[][] = [];
  for (let start = 0; start < items.length; start += MAX_COMMAND_ITEMS)
    slices.push(items.slice(start, start + MAX_COMMAND_ITEMS));
  return slices;
}

/** `load` and `rebuild` skip empty values, so a 0 for one proves nothing. */
export const isLeftOutOfExports = (item: Item): boolean => item.length === 0;
