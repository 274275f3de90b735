// A rebuild on the server, from its BEGIN to its COMMIT or ABORT.

import { setTimeout as sleep } from 'node:timers/promises';
import { codeIn } from '../../client/replies.ts';
import { RollingBloom } from '../../filters/bloom/rolling-bloom.ts';
import { RedisCuckoo } from '../../filters/cuckoo/redis-cuckoo.ts';
import { SLOTS_PER_ITEM } from '../../filters/families/successor.ts';
import { CUCKOO } from '../../filters/families/traits.ts';
import type { Filter } from '../../filters/filter.ts';
import { counting } from '../../filters/layouts/counting.ts';
import { type Head, isHead } from '../../filters/parts/head.ts';
import type { Spans } from '../../kernel/index.ts';
import { fieldsOf } from '../../protocol/fields.ts';
import { Exit, fail } from '../shell/failure.ts';
import type { Argument, Client, Reply } from './client.ts';
import { ServerError } from './client.ts';
import { findParts, senderTo } from './parts.ts';
import { pipelined } from './pipeline.ts';
import type { RemoteFilter } from './scandump.ts';

/** A new filter's capacity, as a multiple of the items that it starts with. */
const ROOM_TO_GROW = 1.5;
/** A frozen server must not keep a cancelled command from ending. */
const ABORT_TIMEOUT_MS = 5000;

export const withRoomToGrow = (items: number): number => Math.ceil(ROOM_TO_GROW * items);

/** Undefined if the old filter's own capacity is enough, or is what decides when it forgets. */
export function capacityAfter(old: Filter | Head, items: number): number | undefined {
  const wanted = withRoomToGrow(Math.max(items, isHead(old) ? 0 : old.items));
  const fits = old.capacity / (old instanceof RedisCuckoo ? SLOTS_PER_ITEM : 1);
  const forgets = (isHead(old) ? old.template : old) instanceof RollingBloom;
  return wanted > fits && !forgets ? wanted : undefined;
}

export class RemoteRebuild {
  items = 0;
  private id: string | undefined;
  private readonly command: string;

  constructor(private readonly remote: RemoteFilter) {
    this.command = `${remote.family.prefix}.REBUILD`;
  }

  async status(): Promise<Record<string, Reply>> {
    const { client, key } = this.remote;
    return fieldsOf(
      (await client.callIfPossible(this.command, key, 'STATUS')) ??
        fail(
          Exit.failed,
          `${client.address} has no ${this.command}: it is Redis, or an older Bloomery`,
        ),
    );
  }

  /** Whether the new filter can delete. `layout` is the one that was asked for, if any. */
  async canDelete(layout: string | undefined): Promise<boolean> {
    const { client, key, family } = this.remote;
    if (family === CUCKOO) return true;
    const kept = layout ?? fieldsOf(await client.call('BF.STATS', key)).layout;
    return String(kept).toLowerCase() === counting.name;
  }

  async begin(options: readonly Argument[], restarts: boolean): Promise<string> {
    this.id = String(await this.call('BEGIN', ...options, ...(restarts ? ['RESTART'] : [])));
    return this.id;
  }

  async fill(batches: AsyncIterable<Spans>, onProgress: () => void): Promise<void> {
    const sender = senderTo(this.remote, await findParts(this.remote));
    await pipelined(
      batches,
      (batch) => sender('REBUILD', ['ADD', String(this.id)], batch),
      (_, { count }) => {
        this.items += count;
        onProgress();
      },
    ).catch((error) => this.explain(error));
  }

  async commit(isForced: boolean): Promise<void> {
    await this.call('COMMIT', String(this.id), ...(isForced ? ['FORCE'] : [])).catch((error) =>
      this.explain(error, !isForced),
    );
  }

  /** Returns what became of the rebuild, for a message. It connects anew, since the old connection may be lost or busy. */
  async abort(connect: () => Promise<Client>): Promise<string> {
    const { command, id, remote } = this;
    if (id === undefined) return 'no rebuild was begun';
    const aborting = async (): Promise<string> => {
      const client = await connect();
      if (String(fieldsOf(await client.call(command, remote.key, 'STATUS')).id) !== id)
        return 'the rebuild is no longer under way';
      await client.call(command, remote.key, 'ABORT', id);
      return 'the rebuild was aborted';
    };
    const left = `the rebuild may still be under way: end it with ${command} ${remote.key} ABORT`;
    return Promise.race([aborting().catch(() => left), sleep(ABORT_TIMEOUT_MS, left)]);
  }

  /** The server's advice is for its own commands, so where the rebuild's state shows the cause, this gives ours. */
  private async explain(error: unknown, mayBeTooFew = false): Promise<never> {
    if (!(error instanceof ServerError && codeIn(error.reply) === 'ERR')) throw error;
    const { id, reason, items, 'old-items': oldItems } = await this.status();
    if (String(id) !== this.id) throw error;
    if (reason !== null)
      error.message = `the rebuild has failed, since ${reason}; if it needs more room, give a larger --capacity`;
    else if (mayBeTooFew && Number(items) < Number(oldItems) / 2)
      error.message = `the new filter has ${items} items, under half of the old one's ${oldItems}: if that is right, give --force`;
    throw error;
  }

  private call(...args: Argument[]): Promise<Reply> {
    return this.remote.client.call(this.command, this.remote.key, ...args);
  }
}
