// RedisBloom cannot say whether a busy filter has only been added to. This is the nearest check:
// each chunk is read together with the header and the first chunk, which must have lost nothing.

import { type Chunk, HEADER_CURSOR } from '../../filters/chunks/chunks.ts';
import type { Filter } from '../../filters/filter.ts';
import { isHead } from '../../filters/parts/head.ts';
import { chunkOf, outlineIn, type RemoteFilter, readChunk, scanCommand } from './scandump.ts';

export class Witness {
  sawOnlyAdds = true;

  private constructor(
    private readonly remote: RemoteFilter,
    private readonly outline: Filter,
    private readonly first: Chunk,
  ) {}

  /** Undefined for a filter whose adds can also clear bits. */
  static async of(remote: RemoteFilter, outline: Filter): Promise<Witness | undefined> {
    const first = outline.addsOnlySetBits ? await readChunk(remote, HEADER_CURSOR) : undefined;
    return first && new Witness(remote, outline, first);
  }

  async readChunk(cursor: number): Promise<Chunk | undefined> {
    const { remote } = this;
    const replies = await remote.client.atomically(
      [0, HEADER_CURSOR, cursor].map((each) => scanCommand(remote, each)),
    );
    const [header, first, chunk] = replies.map(chunkOf);
    this.sawOnlyAdds &&= this.keepsLayers(header) && this.keepsBits(first);
    return chunk;
  }

  private keepsLayers(header: Chunk | undefined): boolean {
    if (!header) return false;
    const [before, now] = [this.outline, outlineIn(header.data, this.remote)];
    return (
      !isHead(now) &&
      now.typeName === before.typeName &&
      now.items >= before.items &&
      before.arrays.every(({ length }, layer) => now.arrays[layer]?.length === length)
    );
  }

  private keepsBits(now: Chunk | undefined): boolean {
    const { cursor, data } = this.first;
    if (now?.cursor !== cursor) return false;
    for (let at = 0; at < data.length; at++) if (data[at] & ~now.data[at]) return false;
    return true;
  }
}
