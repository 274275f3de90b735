// Goes straight to the node of each part, so that the node of the filter's own key limits nothing.

import { commandWithShare, type Share, scatterOverParts } from '../../client/scatter.ts';
import type { ItemType } from '../../filters/filter.ts';
import { BYTES, itemTypeNamed } from '../../filters/items/types.ts';
import type { Head } from '../../filters/parts/head.ts';
import { partKeysOf } from '../../filters/parts/names.ts';
import type { Spans } from '../../kernel/index.ts';
import { fieldsOf } from '../../protocol/fields.ts';
import { commandWith } from '../input/batch.ts';
import type { Reply } from './client.ts';
import { hasParts } from './keys.ts';
import type { RemoteFilter } from './scandump.ts';

/** Runs a command that ends in items, and returns a result for each if the command does. */
export type ItemSender = (
  verb: string,
  options: readonly string[],
  batch: Spans,
) => Promise<Reply[]>;

export interface Parts {
  readonly each: RemoteFilter[];
  readonly itemType: ItemType;
}

/** Undefined for a filter that has none. */
export async function findParts(remote: RemoteFilter): Promise<Parts | undefined> {
  const { client, key } = remote;
  if (!(await hasParts(client, key))) return undefined;
  const { parts, as = BYTES.name } = fieldsOf(await client.call('FILTERSTATE', key));
  return { each: await locate(remote, parts as Buffer[]), itemType: itemTypeNamed(String(as)) };
}

/** The parts that a head lists. */
export function partsIn(remote: RemoteFilter, head: Head): Promise<RemoteFilter[]> {
  const keys = partKeysOf(Buffer.from(remote.key).toString('latin1'), head.state);
  return locate(
    remote,
    keys.map((key) => Buffer.from(key, 'latin1')),
  );
}

/** `parts` is what `findParts` returned. */
export function senderTo(
  { client, key, family }: RemoteFilter,
  parts: Parts | undefined,
): ItemSender {
  return async (verb, options, batch) => {
    const name = `${family.prefix}.${verb}`;
    if (!parts) return (await client.send(commandWith([name, key, ...options], batch))) as Reply[];
    const send = (share: Share): Promise<Reply> => {
      const part = parts.each[share.part];
      return part.client.send(
        commandWithShare([name, Buffer.from(part.key), ...options], batch, share),
      );
    };
    const split = { parts: parts.each.length, itemType: parts.itemType };
    return scatterOverParts<Reply>(batch, 0, split, (shares) => Promise.all(shares.map(send)));
  };
}

function locate(
  { client, family }: RemoteFilter,
  keys: readonly Buffer[],
): Promise<RemoteFilter[]> {
  return Promise.all(keys.map(async (key) => ({ client: await client.ownerOf(key), key, family })));
}
