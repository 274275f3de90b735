// Moves a filter out of a server, or into one, by chunks.

import {
  decodeNativeState,
  isRolling,
  NATIVE_BLOOM_TYPE,
} from '../../filters/bloom/native-state.ts';
import { type Chunk, HEADER_CURSOR, MAX_CHUNK_BYTES } from '../../filters/chunks.ts';
import { HEADER } from '../../filters/cuckoo/redis-state.ts';
import { CUCKOO, type FamilyTraits } from '../../filters/families.ts';
import { hasPreamble } from '../../filters/native-header.ts';
import { Exit, fail } from '../failure.ts';
import { type Client, fieldsOf, type Reply, type Word } from './client.ts';
import { Aside, type Key } from './keys.ts';

/** A busy filter up to this size can still be read whole, in one transaction. */
const MAX_ATOMIC_BYTES = 256 * 1024 * 1024;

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
    private readonly expiry?: () => Promise<Word[] | undefined>,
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

class ChangedError extends Error {}

/** Reads one filter from a server that may be writing to it. */
export class FilterReader {
  private cursors: number[] = [];

  constructor(
    private readonly client: Client,
    private readonly key: Key,
    private readonly family: FamilyTraits,
  ) {}

  /** Gives a sink every item that the filter held at the start. Answers the bytes of its arrays. */
  async copyTo(openSink: () => ChunkSink, onChunk?: (cursor: number) => void): Promise<number> {
    const header = await this.header();
    try {
      return await pour(this.streamed(header), openSink(), onChunk);
    } catch (error) {
      // A sink also fails when it is given a layer that the header did not have.
      if (!(error instanceof ChangedError) && header.equals(await this.header())) throw error;
    }
    return pour(this.atOnce(), openSink(), onChunk);
  }

  private scan(cursor: number): Word[] {
    return [`${this.family.prefix}.SCANDUMP`, this.key, cursor];
  }

  private async header(): Promise<Buffer> {
    const chunk = chunkOf(await this.client.call(...this.scan(0)));
    return chunk ? Buffer.from(chunk.data) : this.emptyCuckooHeader();
  }

  /** RedisBloom dumps nothing of an empty cuckoo filter, so its header is made from CF.INFO. */
  private async emptyCuckooHeader(): Promise<Buffer> {
    const info = fieldsOf(await this.client.call('CF.INFO', this.key));
    const [buckets, bucketSize, maxIterations, expansion] = [
      'Number of buckets',
      'Bucket size',
      'Max iterations',
      'Expansion rate',
    ].map((name) => Number(info[name]));
    return HEADER.pack({
      items: 0,
      deletions: 0,
      layers: 1,
      buckets,
      bucketSize,
      maxIterations,
      expansion,
    });
  }

  private async *arrayChunks(): AsyncGenerator<Chunk> {
    this.cursors = [0, HEADER_CURSOR];
    for (;;) {
      const chunk = chunkOf(await this.client.call(...this.scan(this.cursors.at(-1) as number)));
      if (!chunk) return;
      this.cursors.push(chunk.cursor);
      yield chunk;
    }
  }

  private async *streamed(header: Buffer): AsyncGenerator<Chunk> {
    yield { cursor: HEADER_CURSOR, data: header };
    if (!isEmptyCuckoo(header)) yield* this.arrayChunks();
    // Bits that only ever get set can be read while they are. Anything else may have moved an item.
    const after = await this.header();
    if (!(header.equals(after) || (this.onlyGainsBits(header) && header.length === after.length)))
      throw new ChangedError();
    if (isEmptyCuckoo(header)) yield* zerosFor(header);
  }

  private onlyGainsBits(header: Buffer): boolean {
    if (!hasPreamble(header, NATIVE_BLOOM_TYPE)) return this.family !== CUCKOO;
    const { layout, mode } = decodeNativeState(header).spec;
    return layout.cellBits === 1 && !isRolling(mode);
  }

  private async *atOnce(): AsyncGenerator<Chunk> {
    const busy = `${this.key} keeps changing while it is read: pause its writers, or COPY it to another key and read that`;
    for await (const { cursor } of this.arrayChunks())
      if (cursor > MAX_ATOMIC_BYTES) fail(Exit.failed, busy);
    const chunks = (
      await this.client.atomically(this.cursors.map((cursor) => this.scan(cursor)))
    ).map(chunkOf);
    if (chunks.some((chunk, index) => chunk?.cursor !== this.cursors[index + 1]))
      fail(Exit.failed, busy);
    yield* chunks.filter((chunk) => chunk !== undefined);
  }
}

function chunkOf(reply: Reply): Chunk | undefined {
  const [cursor, data] = reply as [number, Buffer];
  return cursor === 0 ? undefined : { cursor, data };
}

function isEmptyCuckoo(header: Buffer): boolean {
  return header.length === HEADER.sizeBytes && header.readBigUInt64LE() === 0n;
}

function* zerosFor(header: Buffer): Generator<Chunk> {
  const { buckets, bucketSize } = HEADER.unpack(header);
  const sizeBytes = buckets * bucketSize;
  for (let offset = 0; offset < sizeBytes; offset += MAX_CHUNK_BYTES) {
    const data = Buffer.alloc(Math.min(MAX_CHUNK_BYTES, sizeBytes - offset));
    yield { cursor: offset + data.length + 1, data };
  }
}
