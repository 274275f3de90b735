// Moves a filter's chunks into a server or a file.

import { type Chunk, HEADER_CURSOR } from '../../filters/chunks/chunks.ts';
import type { FamilyTraits } from '../../filters/families.ts';
import { hasPreamble } from '../../filters/headers/native-header.ts';
import type { Client } from './client.ts';
import { Aside, type Expiry, type Key } from './keys.ts';

/** Where a filter's chunks go. Nothing shows there before `finish`. */
export interface ChunkSink {
  add(chunk: Chunk): void | Promise<void>;
  finish(): Promise<void>;
  /** Cleans up, whether or not it has finished. */
  discard(): void | Promise<void>;
}

export class ServerSink implements ChunkSink {
  private readonly aside: Aside;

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
    await this.client
      .call(`${this.family.prefix}.LOADCHUNK`, this.aside.key, cursor, bytes)
      .catch((error) => {
        if (hasPreamble(bytes, this.family.nativeType))
          error.message +=
            "; only Bloomery can hold this filter, which is not of RedisBloom's kind";
        throw error;
      });
    if (cursor === HEADER_CURSOR) await this.aside.guard();
  }

  async finish(): Promise<void> {
    await this.aside.publish(this.replaces, await this.expiry?.());
  }

  discard(): Promise<void> {
    return this.aside.discard();
  }
}

export async function pour(
  chunks: Iterable<Chunk> | AsyncIterable<Chunk>,
  sink: ChunkSink,
  onChunk: (cursor: number) => void = () => {},
): Promise<number> {
  let cursor = HEADER_CURSOR;
  try {
    for await (const chunk of chunks) {
      await sink.add(chunk);
      ({ cursor } = chunk);
      onChunk(cursor);
    }
    await sink.finish();
    return cursor - 1;
  } finally {
    await sink.discard();
  }
}
