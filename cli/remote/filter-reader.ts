// Reads a filter from a server that may be writing to it. Chunks from before and after a swap, a
// compaction or an eviction make a filter that lacks items, so such a read is thrown away.

import { type Chunk, HEADER_CURSOR, MAX_CHUNK_BYTES } from '../../filters/chunks/chunks.ts';
import { arrayBytes, type Filter } from '../../filters/filter.ts';
import { partedCursor } from '../../filters/parts/cursors.ts';
import { type Head, isHead } from '../../filters/parts/head.ts';
import { movedTo } from '../../protocol/slots.ts';
import { Exit, fail } from '../shell/failure.ts';
import { note } from '../shell/output.ts';
import { ServerError } from './client.ts';
import { epochIn, hasParts, requireComplete } from './keys.ts';
import { partsIn } from './parts.ts';
import {
  chunkOf,
  type Outline,
  outlineIn,
  type RemoteFilter,
  readChunk,
  readOutline,
  scanCommand,
} from './scandump.ts';
import { type ChunkSink, pour } from './transfer.ts';
import { Witness } from './witness.ts';

/** A busy filter up to this size is read in one transaction, which holds up the server meanwhile. */
const MAX_ATOMIC_BYTES = 256 * 1024 * 1024;
const MIN_CHUNK_BYTES = 1024 * 1024;
const ATTEMPTS = 4;

class ChangedError extends Error {}

/** The same as `FilterReader.copyTo`, for a filter that may have parts. Each part is read at a moment of its own. */
export async function readFilter(
  remote: RemoteFilter,
  openSink: () => ChunkSink,
  onChunk: (sizeBytes: number) => void = () => {},
): Promise<number> {
  if (!(await hasParts(remote.client, remote.key)))
    return new FilterReader(remote).copyTo(openSink, onChunk);
  const { header, filter } = await readOutline(remote);
  if (!isHead(filter)) return readFilter(remote, openSink, onChunk);
  const sink = openSink();
  let sizeBytes = 0;
  try {
    await sink.add({ cursor: HEADER_CURSOR, data: header });
    for (const [index, part] of (await partsIn(remote, filter)).entries()) {
      const partSink: ChunkSink = {
        add: ({ cursor, data }) => sink.add({ cursor: partedCursor(index, cursor), data }),
        finish: async () => {},
        discard() {},
      };
      const before = sizeBytes;
      sizeBytes += await new FilterReader(part).copyTo(
        () => partSink,
        (bytes) => onChunk(before + bytes),
      );
    }
    await sink.finish();
    return sizeBytes;
  } finally {
    await sink.discard();
  }
}

export class FilterReader {
  private isWatching = false;
  /** Older versions of RedisBloom give less at a time. */
  private chunkBytes = MAX_CHUNK_BYTES;

  /** It needs the client to itself, since WATCH belongs to a connection. */
  constructor(
    private remote: RemoteFilter,
    private readonly maxAtomicBytes = MAX_ATOMIC_BYTES,
  ) {}

  /** Gives a sink every item that the filter held at some one moment. Returns the bytes of its arrays. */
  async copyTo(openSink: () => ChunkSink, onChunk?: (sizeBytes: number) => void): Promise<number> {
    for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
      const client = await this.remote.client.ownerOf(this.remote.key);
      this.remote = { ...this.remote, client };
      // A WATCH and an epoch belong to one server, so a key that moves is read again.
      client.followsMoves = false;
      try {
        return await pour(this.chunks(attempt), openSink(), onChunk);
      } catch (error) {
        if (
          !(error instanceof ChangedError || (error instanceof ServerError && movedTo(error.reply)))
        )
          throw error;
      } finally {
        if (this.isWatching) await this.wasWritten().catch(() => {});
        client.followsMoves = true;
      }
    }
    const advice = 'pause its writers, or read it from a server that they do not write to';
    return fail(Exit.failed, `${this.remote.key} keeps changing while it is read: ${advice}`);
  }

  /** Throws ChangedError, at the end if not before, unless the chunks make a whole filter. */
  private async *chunks(attempt: number): AsyncGenerator<Chunk> {
    const { client, key } = this.remote;
    this.isWatching = (await client.callIfPossible('WATCH', key)) !== undefined;
    const [epoch, found] = await Promise.all([
      requireComplete(client, key),
      readOutline(this.remote),
    ]);
    // The key has been given parts since it was looked at.
    if (isHead(found.filter)) throw new ChangedError();
    const outline = { ...found, filter: found.filter };
    const isSmall = arrayBytes(outline.filter) <= this.maxAtomicBytes;
    if (!outline.hasChunks) return yield* this.empty(outline);
    if (attempt > 1 && isSmall) return yield* await this.atOnce(outline, epoch !== undefined);

    // Without an epoch, an add looks like any other write. Only a filter whose writers never pause gets this far.
    const isLastResort = epoch === undefined && attempt === ATTEMPTS;
    // A WATCH would abort the witness's transactions.
    if (isLastResort) await this.wasWritten();
    const witness = isLastResort ? await Witness.of(this.remote, outline.filter) : undefined;
    yield { cursor: HEADER_CURSOR, data: outline.header };
    yield* this.arrayChunks(outline.filter, witness);
    if (!witness && !(await this.wasWritten())) return;
    if (epoch !== undefined && epoch === (await requireComplete(client, key))) return;
    if (!witness?.sawOnlyAdds) throw new ChangedError();
    note(
      `${key} was being written, and ${client.address} cannot prove that those writes were all adds: if it was replaced meanwhile, the copy may lack items`,
    );
  }

  /** Whether any command may have written to the key since the WATCH, which this ends. */
  private async wasWritten(): Promise<boolean> {
    if (!this.isWatching) return true;
    this.isWatching = false;
    const { client } = this.remote;
    const [, replies] = await Promise.all([client.call('MULTI'), client.call('EXEC')]);
    return replies === null;
  }

  /** The chunks of the layers in the header. A layer that is added later holds only later items. */
  private async *arrayChunks(filter: Filter, witness: Witness | undefined): AsyncGenerator<Chunk> {
    let [cursor, end] = [HEADER_CURSOR, HEADER_CURSOR];
    for (const { length } of filter.arrays) {
      for (end += length; cursor < end; ) {
        const chunk = await (witness ? witness.readChunk(cursor) : readChunk(this.remote, cursor));
        if (!chunk || chunk.cursor > end || chunk.cursor <= cursor) throw new ChangedError();
        yield chunk;
        ({ cursor } = chunk);
      }
    }
  }

  /** The header and the arrays, from one transaction. */
  private async atOnce({ filter }: Outline<Filter>, hasState: boolean): Promise<Chunk[]> {
    const { remote } = this;
    await this.wasWritten();
    const cursors = [0, ...cursorsOf(filter, this.chunkBytes)];
    const replies = await remote.client.atomically([
      ...cursors.map((cursor) => scanCommand(remote, cursor)),
      ...(hasState ? [['FILTERSTATE', remote.key]] : []),
    ]);
    if (hasState) epochIn(replies.pop() ?? null, remote.key);
    const chunks = replies.map(chunkOf);
    const [header, ...rest] = chunks.filter((chunk) => chunk !== undefined);
    if (chunks.every((chunk, index) => chunk?.cursor === cursors[index + 1]))
      return [header, ...rest];
    if (header && layerSizes(outlineIn(header.data, remote)) === layerSizes(filter))
      this.chunkBytes = Math.max(...rest.map(({ data }) => data.length), MIN_CHUNK_BYTES);
    throw new ChangedError();
  }

  private *empty({ header, filter }: Outline<Filter>): Generator<Chunk> {
    yield { cursor: HEADER_CURSOR, data: header };
    const sizeBytes = arrayBytes(filter);
    for (let offset = 0; offset < sizeBytes; offset += MAX_CHUNK_BYTES) {
      const data = Buffer.alloc(Math.min(MAX_CHUNK_BYTES, sizeBytes - offset));
      yield { cursor: HEADER_CURSOR + offset + data.length, data };
    }
  }
}

function layerSizes(outline: Filter | Head): string {
  return isHead(outline) ? '' : outline.arrays.map(({ length }) => length).join();
}

/** Every cursor that SCANDUMP returns for a filter. No chunk spans two layers. */
function cursorsOf({ arrays }: Filter, chunkBytes: number): number[] {
  const cursors = [HEADER_CURSOR];
  let end = HEADER_CURSOR;
  for (const { length } of arrays) {
    const start = end;
    end += length;
    for (let cursor = start + chunkBytes; cursor < end; cursor += chunkBytes) cursors.push(cursor);
    cursors.push(end);
  }
  return cursors;
}
