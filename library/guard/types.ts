// The public types of the guard and the mirror. They import nothing of Node's or of the client library's.

import type { Item } from '../item.ts';

export interface ConnectionOptions {
  /** `redis[s]://[[user]:password@]host[:port][/db]`; redis://127.0.0.1:6379 by default. */
  readonly url?: string;
  /** Options for Node's `tls.connect`, such as `ca`. Giving any turns TLS on. */
  readonly tls?: object;
  /** Sentinels to ask for the primary. The URL then gives only the password, database and TLS. */
  readonly sentinels?: readonly { readonly host: string; readonly port: number }[];
  /** The name by which the Sentinels know the primary. */
  readonly name?: string;
  readonly sentinelPassword?: string;
}

export interface GuardOptions<Value = Item> extends ConnectionOptions {
  /** A Bloom or cuckoo filter. */
  readonly key: string;
  /** How long a lookup or an add waits for the server. 250 by default. */
  readonly timeoutMs?: number;
  /** Turns a value into its item, such as a number into a string. For equality, give the filter AS. */
  readonly normalize?: (value: Value) => Item;
  /** Told why lookups failed open, why adds failed, and why the connection did. */
  readonly onError?: (error: Error) => void;
}

/** Counts of items, since the guard was made. */
export interface GuardStats {
  readonly lookups: number;
  /** Lookups that gave false. */
  readonly queriesSaved: number;
  /** Lookups that gave true because the filter could not be asked. */
  readonly failedOpen: number;
}

export interface Guard<Value = Item> {
  /** False only if a whole filter says that the item was never added. It never rejects. */
  mayExist(value: Value): Promise<boolean>;
  mayExistMany(values: Iterable<Value>): Promise<boolean[]>;
  /** Resolves once the item is stored. Commit its row only then. It never creates the filter. */
  add(value: Value): Promise<void>;
  addMany(values: Iterable<Value>): Promise<void>;
  stats(): GuardStats;
  /** Lets the calls under way end, and disconnects. Later lookups give true, and adds reject. */
  close(): Promise<void>;
}

export interface MirrorOptions<Value = Item> extends GuardOptions<Value> {
  /** The longest that this mirror can delay a write, if it stops responding. 500 by default. */
  readonly leaseMs?: number;
  /** In place of a lease: writers never wait, and the copy may be this much behind them. */
  readonly maxStalenessMs?: number;
}

export interface Mirror<Value = Item> extends Omit<Guard<Value>, 'mayExist' | 'mayExistMany'> {
  /** False only if the item was never added. True while there is no lease, whole copy or filter. */
  has(value: Value): boolean;
  hasMany(values: Iterable<Value>): boolean[];
}
