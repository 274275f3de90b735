// Without bf-strict, and on RedisBloom, a missing or half-loaded filter returns 0 for everything.
// So each command goes in a transaction with the questions that show whether its reply counts.

import type { Redis } from 'ioredis';
import { isUnavailableCommand } from '../../client/replies.ts';
import { BLOOM, CUCKOO, type FamilyTraits, familyOfType } from '../../filters/families/traits.ts';
import { BYTES, itemTypeNamed } from '../../filters/items/types.ts';
import { isPartedType } from '../../filters/parts/head.ts';
import type { OptionsAt } from './connection.ts';
import { isStale, RemoteParts } from './remote-parts.ts';

export type Wire = string | Buffer;

/** One may use the wrong family, one a command that the server lacks, and two may find out about parts. */
const ATTEMPTS = 5;

export class RemoteFilter {
  private family: FamilyTraits = BLOOM;
  private hasFilterState = true;
  private lastError: Error | undefined;
  private readonly parts: RemoteParts;

  constructor(
    private readonly redis: Redis,
    private readonly key: string,
    optionsAt: OptionsAt,
  ) {
    this.parts = new RemoteParts(redis, optionsAt);
    // It may be another server now.
    redis.on('ready', () => {
      this.hasFilterState = true;
      this.lastError = undefined;
    });
    redis.on('error', (error: Error) => {
      this.lastError = error;
    });
  }

  /** An item is false only if a whole filter has said so. If only some parts fail, `onFailure` is told. */
  async lookUp(
    items: readonly Wire[],
    onFailure: (error: Error, items: number) => void,
  ): Promise<boolean[]> {
    const replies = await this.call('MEXISTS', [], items);
    if (replies.length !== items.length) throw new Error('the server left out some items');
    const errors = replies.filter((reply) => reply instanceof Error);
    if (errors.length > 0) onFailure(errors[0], errors.length);
    return replies.map((reply) => reply !== 0);
  }

  /** Returns, for each item, why it was not stored, or undefined if it was. */
  async add(items: readonly Wire[]): Promise<(Error | undefined)[]> {
    const replies = await this.call('INSERT', ['NOCREATE', 'ITEMS'], items);
    // A full Bloom filter ends its reply early, and a full cuckoo filter returns -1.
    return items.map((_, index) => {
      const reply = replies[index];
      if (reply === 0 || reply === 1) return undefined;
      return reply instanceof Error ? reply : new Error(`the filter ${this.key} is full`);
    });
  }

  close(): void {
    this.parts.close();
  }

  private notConnected(): Error {
    const cause = this.lastError ? `: ${this.lastError.message}` : '';
    return new Error(`there is no connection to the filter server${cause}`);
  }

  private async call(
    verb: string,
    options: readonly string[],
    items: readonly Wire[],
    attempts = ATTEMPTS,
  ): Promise<unknown[]> {
    if (!this.parts.areKnown) {
      const replies = await this.attempt(verb, [...options, ...items]);
      if (!replies && attempts <= 1) throw new Error(`${this.key} keeps changing its type`);
      return replies ?? this.call(verb, options, items, attempts - 1);
    }
    const replies = await this.parts.call(`${this.family.prefix}.${verb}`, options, items);
    const stale = items.filter((_, at) => isStale(replies[at]));
    if (stale.length === 0 || attempts < ATTEMPTS - 1) return replies;
    const again = await this.call(verb, options, stale, attempts - 2).catch((error: Error) =>
      stale.map(() => error),
    );
    return replies.map((reply) => (isStale(reply) ? again.shift() : reply));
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
      const { message } = error as Error;
      if (!isUnavailableCommand(message) || !/filterstate/i.test(message)) throw error;
      this.hasFilterState = false;
      return undefined;
    }

    const [replies, type, state] = results;
    if (type instanceof Error) throw type;
    if (isPartedType(type)) return this.learnParts(state);
    const actual = familyOfType(String(type));
    if (type === 'none') throw new Error(`there is no filter named ${key}`);
    if (actual?.input !== 'items') throw new Error(`${key} is no Bloom or cuckoo filter`);
    this.family = actual;
    if (actual !== family) return undefined;
    if (replies instanceof Error) throw replies;
    if (hasFilterState && fieldOf(state as unknown[], 'missing-bytes') !== 0)
      throw new Error(`${key} is incomplete: LOADCHUNK has not finished`);
    return replies as unknown[];
  }

  private learnParts(state: unknown): undefined {
    if (!Array.isArray(state))
      throw new Error(`${this.key} has parts, and only FILTERSTATE lists them`);
    this.family = fieldOf(state, 'family') === CUCKOO.name ? CUCKOO : BLOOM;
    const itemType = itemTypeNamed(String(fieldOf(state, 'as') ?? BYTES.name));
    this.parts.learn(fieldOf(state, 'parts') as string[], itemType);
    return undefined;
  }
}

function fieldOf(state: readonly unknown[], name: string): unknown {
  return state.includes(name) ? state[state.indexOf(name) + 1] : undefined;
}
