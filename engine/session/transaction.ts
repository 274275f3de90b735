import { CommandWriter } from '../../protocol/command-writer.ts';
import type { Request } from '../../protocol/request.ts';
import type { Database, Watcher } from '../../storage/keyspace/database.ts';
import { refuse } from '../arguments/errors.ts';
import type { CommandEntry } from '../table/registry.ts';

export const MAX_TRANSACTION_BYTES = 256 * 1024 * 1024;
export const MAX_WATCHED_KEYS = 100_000;
export const MAX_WATCHED_KEY_BYTES = 16 * 1024 * 1024;

/** The commands queued since MULTI. They stay in wire form, so EXEC batches them like a pipeline. */
export class Transaction {
  readonly commands = new CommandWriter();
  count = 0;
  hasWrites = false;
  hasReads = false;
  mayCreate = false;
  isAborted = false;
  /** In a cluster, the one slot of all its keys. */
  slot: number | undefined = undefined;

  enqueue(command: CommandEntry, request: Request): void {
    if (!this.isAborted) this.commands.request(request);
    this.count++;
    this.hasWrites ||= command.isWrite;
    this.hasReads ||= command.needsFreshData;
    this.mayCreate ||= command.command.flags.includes('denyoom');
  }

  abort(): void {
    this.isAborted = true;
    this.commands.reset(0);
  }
}

/** The keys that one client watches. */
export class WatchList implements Watcher {
  isStale = false;
  private keys: [Database, string][] = [];
  private keyBytes = 0;

  get size(): number {
    return this.keys.length;
  }

  add(database: Database, key: string): void {
    if (this.size >= MAX_WATCHED_KEYS || this.keyBytes + key.length > MAX_WATCHED_KEY_BYTES) {
      // The client may carry on as if the key were watched, so its EXEC must fail.
      this.isStale = true;
      refuse(
        `ERR a client may watch ${MAX_WATCHED_KEYS} keys, of ${MAX_WATCHED_KEY_BYTES} bytes in all`,
      );
    }
    // Delete the key now if it has expired, so that the deletion does not count as a change later.
    database.get(key);
    database.watch(key, this);
    this.keys.push([database, key]);
    this.keyBytes += key.length;
  }

  /** Whether a watched key has changed. Looking one up deletes it if it has expired since. */
  hasChanged(): boolean {
    for (const [database, key] of this.keys) database.get(key);
    return this.isStale;
  }

  clear(): void {
    for (const [database, key] of this.keys) database.unwatch(key, this);
    this.keys = [];
    this.keyBytes = 0;
    this.isStale = false;
  }
}
