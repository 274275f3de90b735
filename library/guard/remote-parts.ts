// Goes straight to the node of each part. A part that is missing or not whole is an error there, and
// no part outlasts its filter, so these commands need no transaction to show that their replies count.

import type { Redis } from 'ioredis';
import { type Address, addressOf } from '../../client/address.ts';
import { followRedirections, redirectionIn } from '../../client/redirection.ts';
import { codeIn } from '../../client/replies.ts';
import { type Share, scatterOverParts } from '../../client/scatter.ts';
import type { ItemType } from '../../filters/filter.ts';
import { BYTES } from '../../filters/items/types.ts';
import { spansOf } from '../spans.ts';
import type { OptionsAt } from './connection.ts';
import type { Wire } from './remote-filter.ts';

export class RemoteParts {
  /** Undefined unless the key is known to have parts. */
  private keys: readonly string[] | undefined;
  private itemType = BYTES;
  /** By part, where the last MOVED pointed. */
  private owners: (Address | undefined)[] = [];
  private readonly nodes = new Map<string, Redis>();
  private isClosed = false;

  /** `main` is connected to the node of the filter's own key. */
  constructor(
    private readonly main: Redis,
    private readonly optionsAt: OptionsAt,
  ) {}

  get areKnown(): boolean {
    return this.keys !== undefined;
  }

  learn(keys: readonly string[], itemType: ItemType): void {
    this.keys = keys;
    this.itemType = itemType;
    this.owners = [];
  }

  /** Returns a reply for each item, which is an error for those whose part failed. */
  call(name: string, options: readonly string[], items: readonly Wire[]): Promise<unknown[]> {
    const keys = this.keys as readonly string[];
    const send = async ({ part, items: share }: Share): Promise<unknown> => {
      const args = [keys[part], ...options, ...share.map((item) => items[item])];
      const reply = await this.callPart(part, name, args);
      if (isStale(reply) && this.keys === keys) this.keys = undefined;
      return reply;
    };
    const split = { parts: keys.length, itemType: this.itemType };
    return scatterOverParts(spansOf(items), 0, split, (shares) => Promise.all(shares.map(send)));
  }

  close(): void {
    this.isClosed = true;
    for (const node of this.nodes.values()) node.disconnect();
  }

  private callPart(part: number, name: string, args: Wire[]): Promise<unknown> {
    const { owners } = this;
    const callAt = async (owner: Address | undefined): Promise<unknown> => {
      try {
        return await this.connectionTo(owner).call(name, args);
      } catch (error) {
        // After any failure but a MOVED, the key's own node is asked where the part is now.
        owners[part] = redirectionIn(error);
        return error;
      }
    };
    return followRedirections(callAt(owners[part]), callAt);
  }

  /** The main connection would follow a MOVED itself, so only under Sentinel does it serve parts. */
  private connectionTo(owner: Address | undefined): Redis {
    const { main, nodes } = this;
    if (main.options.sentinels || this.isClosed) return main;
    const address = owner ?? (main.options as Address);
    const name = addressOf(address);
    const known = nodes.get(name);
    if (known) return known;
    // It queues only until its one attempt to connect has ended.
    const once = { enableOfflineQueue: true, retryStrategy: () => null, reconnectOnError: null };
    const node = main.duplicate({ ...this.optionsAt(address), ...once });
    nodes.set(
      name,
      node.on('error', () => node.disconnect()).on('end', () => nodes.delete(name)),
    );
    return node;
  }
}

/** Whether the filter may have been deleted or replaced. Nothing was done to the part. */
export function isStale(reply: unknown): boolean {
  return reply instanceof Error && codeIn(reply.message) === 'PARTDOWN';
}
