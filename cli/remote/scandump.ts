// SCANDUMP, as both Bloomery and RedisBloom serve it.

import type { Chunk } from '../../filters/chunks/chunks.ts';
import { HEADER } from '../../filters/cuckoo/redis-state.ts';
import type { FamilyTraits } from '../../filters/families/traits.ts';
import type { Filter } from '../../filters/filter.ts';
import { Head, isHeadHeader } from '../../filters/parts/head.ts';
import { WITHOUT_BYTES } from '../../kernel/index.ts';
import { fieldsOf } from '../../protocol/fields.ts';
import type { Argument, Client, Reply } from './client.ts';
import type { Key } from './keys.ts';

/** A filter on a server. */
export interface RemoteFilter {
  readonly client: Client;
  readonly key: Key;
  readonly family: FamilyTraits;
}

export interface Outline<Type = Filter | Head> {
  readonly header: Buffer;
  /** All that the header says: a filter whose arrays have lengths, but no bytes. */
  readonly filter: Type;
  /** False if SCANDUMP gives nothing of it, and its arrays are all zeros. */
  readonly hasChunks: boolean;
}

export function scanCommand({ family, key }: RemoteFilter, cursor: number): Argument[] {
  return [`${family.prefix}.SCANDUMP`, key, cursor];
}

export function chunkOf(reply: Reply): Chunk | undefined {
  const [cursor, data] = reply as [number, Buffer];
  return cursor === 0 ? undefined : { cursor, data };
}

export async function readChunk(remote: RemoteFilter, cursor: number): Promise<Chunk | undefined> {
  return chunkOf(await remote.client.call(...scanCommand(remote, cursor)));
}

export async function readOutline(remote: RemoteFilter): Promise<Outline> {
  const chunk = await readChunk(remote, 0);
  const header = chunk ? Buffer.from(chunk.data) : await emptyCuckooHeader(remote);
  return { header, filter: outlineIn(header, remote), hasChunks: chunk !== undefined };
}

export function outlineIn(header: Uint8Array, { family }: RemoteFilter): Filter | Head {
  const bytes = Buffer.from(header);
  return isHeadHeader(bytes) ? Head.fromHeader(bytes) : family.fromHeader(bytes, WITHOUT_BYTES);
}

/** RedisBloom dumps nothing of an empty cuckoo filter, so its header is made from CF.INFO. */
async function emptyCuckooHeader({ client, key }: RemoteFilter): Promise<Buffer> {
  const info = fieldsOf(await client.call('CF.INFO', key));
  return HEADER.pack({
    items: 0,
    deletions: 0,
    layers: 1,
    buckets: Number(info['Number of buckets']),
    bucketSize: Number(info['Bucket size']),
    maxIterations: Number(info['Max iterations']),
    expansion: Number(info['Expansion rate']),
  });
}
