// Without bf-strict, and on RedisBloom, a missing or half-loaded filter returns 0 for everything.
// So each command goes in a transaction with the questions that show whether its reply counts.

import type { Redis } from 'ioredis';
import { BLOOM, type FamilyTraits, familyOfType } from '../../filters/families.ts';

export type Wire = string | Buffer;

/** The first may use the wrong family, and the second a command that the server lacks. */
const ATTEMPTS = 3;

export class RemoteFilter {
  private family: FamilyTraits = BLOOM;
  private hasFilterState = true;
  private lastError: Error | undefined;

  constructor(
    private readonly redis: Redis,
    private readonly key: string,
  ) {
    // It may be another server now.
    redis.on('ready', () => {
      this.hasFilterState = true;
      this.lastError = undefined;
    });
    redis.on('error', (error: Error) => {
      this.lastError = error;
    });
  }

  /** Rejects unless a whole filter has replied for every item. */
  async lookUp(items: readonly Wire[]): Promise<boolean[]> {
    const replies = await this.call('MEXISTS', items);
    if (replies.length !== items.length) throw new Error('the server left out some items');
    return replies.map((reply) => reply !== 0);
  }

  /** Returns, for each item, why it was not stored, or undefined if it was. */
  async add(items: readonly Wire[]): Promise<(Error | undefined)[]> {
    const replies = await this.call('INSERT', ['NOCREATE', 'ITEMS', ...items]);
    // A full Bloom filter ends its reply early, and a full cuckoo filter returns -1.
    return items.map((_, index) => {
      const reply = replies[index];
      if (reply === 0 || reply === 1) return undefined;
      return reply instanceof Error ? reply : new Error(`the filter ${this.key} is full`);
    });
  }

  private notConnected(): Error {
    const cause = this.lastError ? `: ${this.lastError.message}` : '';
    return new Error(`there is no connection to the filter server${cause}`);
  }

  private async call(verb: string, args: readonly Wire[]): Promise<unknown[]> {
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const replies = await this.attempt(verb, args);
      if (replies) return replies;
    }
    throw new Error(`${this.key} keeps changing its type`);
  }

  /** Undefined if nothing was done, and another attempt will go differently. */
  private async attempt(verb: string, args: readonly Wire[]): Promise<unknown[] | undefined> {
    const { redis, key, family, hasFilterState } = this;
    if (redis.status !== 'ready' || !redis.stream.writable) throw this.notConnected();
    // ioredis's own transactions take much longer than these calls, sent in one write.
    redis.stream.cork();
    const calls = [
      redis.call('MULTI'),
      redis.call(`${family.prefix}.${verb}`, [key, ...args]),
      redis.call('TYPE', key),
      hasFilterState && redis.call('FILTERSTATE', key),
      redis.call('EXEC'),
    ];
    redis.stream.uncork();
    let results: unknown[];
    try {
      results = (await Promise.all(calls)).at(-1) as unknown[];
    } catch (error) {
      if (redis.status !== 'ready') throw this.notConnected();
      if (!/^(ERR unknown command|NOPERM).*filterstate/i.test((error as Error).message))
        throw error;
      this.hasFilterState = false;
      return undefined;
    }

    const [replies, type, state] = results;
    const actual = familyOfType(String(type));
    if (type === 'none') throw new Error(`there is no filter named ${key}`);
    if (actual?.input !== 'items') throw new Error(`${key} is no Bloom or cuckoo filter`);
    this.family = actual;
    if (actual !== family) return undefined;
    if (replies instanceof Error) throw replies;
    if (hasFilterState && missingBytesIn(state as unknown[]) !== 0)
      throw new Error(`${key} is incomplete: LOADCHUNK has not finished`);
    return replies as unknown[];
  }
}

function missingBytesIn(state: readonly unknown[]): unknown {
  return state[state.indexOf('missing-bytes') + 1];
}
