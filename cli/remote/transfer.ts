// Moves a filter's chunks into a server or a file.

import { type Chunk, HEADER_CURSOR } from '../../filters/chunks/chunks.ts';
import { checkFormat } from '../../filters/errors.ts';
import type { FamilyTraits } from '../../filters/families/traits.ts';
import { hasPreamble } from '../../filters/headers/native-header.ts';
import { splitCursor } from '../../filters/parts/cursors.ts';
import { isHeadHeader } from '../../filters/parts/head.ts';
import type { Client } from './client.ts';
import { Aside, type Expiry, type Key } from './keys.ts';
import { findParts } from './parts.ts';
import type { RemoteFilter } from './scandump.ts';

/** Where a filter's chunks go. Nothing shows there before `finish`. A part starts again if its header comes again. */
export interface ChunkSink {
  add(chunk: Chunk): void | Promise<void>;
  finish(): Promise<void>;
  /** Cleans up, whether or not it has finished. */
  discard(): void | Promise<void>;
}

export class ServerSink implements ChunkSink {
  private readonly aside: Aside;
  private parts: RemoteFilter[] | undefined;

  constructor(
    private readonly client: Client,
    key: Key,
    private readonly family: FamilyTraits,
    private readonly replaces: boolean,
    private readonly expiry?: () => Promise<Expiry>,
  ) {
    this.aside = new Aside(client, key);
  }

  async add({ cursor, data }: Chunk): Promise<void> {
    const bytes = Buffer.from(data.buffer, data.byteOffset, data.length);
    if (this.parts) return this.addToPart(this.parts, cursor, bytes);
    await this.client
      .call(`${this.family.prefix}.LOADCHUNK`, this.aside.key, cursor, bytes)
      .catch((error) => {
        const isOwnKind = hasPreamble(bytes, this.family.nativeType) || isHeadHeader(bytes);
        if (isOwnKind && !/^(PARTDOWN|CLUSTERDOWN)/.test(error.reply))
          error.message +=
            "; only Bloomery can hold this filter, which is not of RedisBloom's kind";
        throw error;
      });
    if (cursor !== HEADER_CURSOR) return;
    await this.aside.guard();
    if (isHeadHeader(bytes))
      this.parts = (
        await findParts({
          client: this.client,
          key: this.aside.key,
          family: this.family,
        })
      )?.each;
  }

  async finish(): Promise<void> {
    await this.aside.publish(this.replaces, await this.expiry?.());
  }

  discard(): Promise<void> {
    return this.aside.discard();
  }

  private async addToPart(
    parts: RemoteFilter[],
    partedCursor: number,
    bytes: Buffer,
  ): Promise<void> {
    const { part, cursor } = splitCursor(partedCursor);
    checkFormat(parts[part] !== undefined, 'it has more parts than its header says');
    const { client, key, family } = parts[part];
    if (cursor === HEADER_CURSOR) await client.call('DEL', key);
    await client.call(`${family.prefix}.LOADCHUNK`, key, cursor, bytes);
  }
}

/** Returns the bytes of the arrays, and tells `onChunk` how many there have been so far. */
export async function pour(
  chunks: Iterable<Chunk> | AsyncIterable<Chunk>,
  sink: ChunkSink,
  onChunk: (sizeBytes: number) => void = () => {},
): Promise<number> {
  let sizeBytes = 0;
  try {
    for await (const chunk of chunks) {
      await sink.add(chunk);
      if (splitCursor(chunk.cursor).cursor !== HEADER_CURSOR) sizeBytes += chunk.data.length;
      onChunk(sizeBytes);
    }
    await sink.finish();
    return sizeBytes;
  } finally {
    await sink.discard();
  }
}
