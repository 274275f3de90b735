import type { ArrayRange } from '../../filters/chunks/chunks.ts';
import type { Deferred } from '../../protocol/reply-writer.ts';
import { FrozenArray } from './frozen-array.ts';
import type { UndoAccount } from './undo-account.ts';

/** A multiple of 8 and of 3, so that each piece can be turned into words or into base64 by itself. */
const PIECE_BYTES = 48 * 1024;

/** Turns the contents into the reply. It may change the pieces that it is given. */
export interface Encoding {
  encodedLength(length: number): number;
  encode(pieces: Iterable<Uint8Array>): Generator<Uint8Array, void>;
}

/**
 * A reply that holds arrays as they are now. It copies nothing but the bytes that change before the
 * client has read them, so any number of clients can be sent a large filter.
 */
export class FrozenReply implements Deferred {
  readonly length: number;
  private readonly contentBytes: number;
  private readonly contents: (Buffer | FrozenArray)[];

  constructor(
    contents: readonly (Buffer | ArrayRange)[],
    account: UndoAccount,
    private readonly encoding?: Encoding,
  ) {
    this.contents = contents.map((part) =>
      Buffer.isBuffer(part) ? part : new FrozenArray(part.array, account, part.at, part.length),
    );
    this.contentBytes = contents.reduce((sum, part) => sum + part.length, 0);
    this.length = encoding?.encodedLength(this.contentBytes) ?? this.contentBytes;
  }

  pieces(): Generator<Uint8Array, void> {
    const pieces = this.read();
    return this.encoding?.encode(pieces) ?? pieces;
  }

  release(): void {
    for (const part of this.contents) if (part instanceof FrozenArray) part.thaw();
  }

  private *read(): Generator<Uint8Array, void> {
    const scratch = Buffer.allocUnsafe(Math.min(PIECE_BYTES, this.contentBytes));
    for (const part of this.contents) {
      if (part instanceof FrozenArray) yield* part.chunks(scratch);
      else yield part;
    }
  }
}
