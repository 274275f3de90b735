import type { Entry } from './entry.ts';

const SHARD_BITS = 6;
/** A long key is told from others by this many characters from each end. */
const HASHED_CHARACTERS = 32;

/** Entries by key. A Map stops everything while it resizes, so this is many small ones. */
export class KeyIndex {
  private readonly shards: (Map<string, Entry> | undefined)[] = [];

  get(key: string): Entry | undefined {
    return this.shards[shardOf(key)]?.get(key);
  }

  add(entry: Entry): void {
    if (this.shards.length === 0) this.shards.push(...Array(1 << SHARD_BITS));
    const shard = shardOf(entry.key);
    this.shards[shard] ??= new Map();
    this.shards[shard].set(entry.key, entry);
  }

  delete({ key }: Entry): void {
    this.shards[shardOf(key)]?.delete(key);
  }
}

function shardOf(key: string): number {
  const { length } = key;
  let hash = 0;
  for (let at = 0; at < length; at++) {
    if (at === HASHED_CHARACTERS) at = Math.max(at, length - HASHED_CHARACTERS);
    hash = Math.imul(hash ^ key.charCodeAt(at), 0x9e3779b1);
  }
  return hash >>> (32 - SHARD_BITS);
}
