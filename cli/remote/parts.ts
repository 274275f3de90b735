// Goes straight to the node of each part, so that the node of the filter's own key limits nothing.

import type { Head } from '../../filters/parts/head.ts';
import { partKeysOf } from '../../filters/parts/names.ts';
import { splitByPart } from '../../filters/parts/shares.ts';
import { CommandWriter } from '../../protocol/command-writer.ts';
import { commandWith, type ItemBatch } from '../input/batch.ts';
import { fieldsOf, type Reply } from './client.ts';
import { hasParts } from './keys.ts';
import type { RemoteFilter } from './scandump.ts';

/** Runs a command that ends in items, and returns a result for each if the command does. */
export type ItemSender = (
  verb: string,
  options: readonly string[],
  batch: ItemBatch,
) => Promise<Reply[]>;

/** Undefined for a filter that has none. */
export async function findParts(remote: RemoteFilter): Promise<RemoteFilter[] | undefined> {
  const { client, key } = remote;
  if (!(await hasParts(client, key))) return undefined;
  return locate(remote, fieldsOf(await client.call('FILTERSTATE', key)).parts as Buffer[]);
}

/** The parts that a head lists. */
export function partsIn(remote: RemoteFilter, head: Head): Promise<RemoteFilter[]> {
  const keys = partKeysOf(Buffer.from(remote.key).toString('latin1'), head.state);
  return locate(
    remote,
    keys.map((key) => Buffer.from(key, 'latin1')),
  );
}

export async function openSender(remote: RemoteFilter): Promise<ItemSender> {
  const { client, key, family } = remote;
  const parts = await findParts(remote);
  if (parts) return senderTo(parts);
  return (verb, options, batch) =>
    client.send(commandWith([`${family.prefix}.${verb}`, key, ...options], batch)) as Promise<
      Reply[]
    >;
}

export function senderTo(parts: readonly RemoteFilter[]): ItemSender {
  return async (verb, options, batch) => {
    const { bytes, bounds, count } = batch;
    const results = Array<Reply>(count);
    const calls = splitByPart(batch, 0, parts.length).map(async (share, index) => {
      if (share.length === 0) return;
      const { client, key, family } = parts[index];
      const writer = new CommandWriter();
      writer.command([`${family.prefix}.${verb}`, Buffer.from(key), ...options], share.length);
      for (const item of share) writer.bulk(bytes, bounds[2 * item], bounds[2 * item + 1]);
      const replies = await client.send(writer.view());
      if (!Array.isArray(replies)) return;
      // A full Bloom filter's reply ends at its first error, which then stands for the rest.
      for (let place = 0; place < share.length; place++)
        results[share[place]] = replies[Math.min(place, replies.length - 1)];
    });
    await Promise.all(calls);
    return results;
  };
}

function locate(
  { client, family }: RemoteFilter,
  keys: readonly Buffer[],
): Promise<RemoteFilter[]> {
  return Promise.all(keys.map(async (key) => ({ client: await client.ownerOf(key), key, family })));
}
