import { checkFormat } from '../../filters/errors.ts';
import { PIECE_BYTES, type Source } from '../disk/source.ts';

const HISTORY_BYTES = 8192;
const LONGEST_TOKEN_BYTES = 33;
const LONGEST_MATCH_BYTES = 264;
/** Three bytes can stand for the longest match. */
export const MAX_LZF_RATIO = LONGEST_MATCH_BYTES / 3;

const DAMAGED = 'a compressed string is damaged';

/** Expands liblzf's format piece by piece, in constant memory. */
export function* expandLzf(
  source: Source,
  compressedBytes: number,
  plainBytes: number,
): Generator<Buffer, void> {
  const window = new Window(Math.min(plainBytes, PIECE_BYTES));
  let unread = compressedBytes;
  let missing = plainBytes;
  while (unread > 0) {
    const input = source.peek(Math.min(unread, PIECE_BYTES / 2));
    // Unless this is the last of the input, stop before a token that may be cut short.
    const stop = input.length === unread ? unread : input.length - LONGEST_TOKEN_BYTES;
    unread -= source.take(window.expand(input, stop)).length;
    const piece = window.bytes.subarray(window.start, window.end);
    missing -= piece.length;
    checkFormat(missing >= 0, DAMAGED);
    yield piece;
    window.slide();
  }
  checkFormat(missing === 0, DAMAGED);
}

/** Fresh output, preceded by as much old output as a match can reach. */
class Window {
  readonly bytes: Buffer;
  start = 0;
  end = 0;

  constructor(private readonly pieceBytes: number) {
    this.bytes = Buffer.allocUnsafe(
      Math.min(pieceBytes, HISTORY_BYTES) + pieceBytes + LONGEST_MATCH_BYTES,
    );
  }

  /** Expands tokens that start before `stop`, until a piece is full. Returns the bytes read. */
  expand(input: Buffer, stop: number): number {
    const { bytes } = this;
    const full = this.start + this.pieceBytes;
    let { end } = this;
    let at = 0;
    while (at < stop && end <= full) {
      const control = input[at++];
      if (control < 32) {
        for (let left = control + 1; left > 0; left--) bytes[end++] = input[at++];
        continue;
      }
      const length = 2 + (control >> 5) + (control >> 5 === 7 ? input[at++] : 0);
      let from = end - 1 - (((control & 31) << 8) | input[at++]);
      checkFormat(from >= 0, DAMAGED);
      if (length > 32 && from + length <= end) bytes.copyWithin(end, from, from + length);
      else for (let to = end; to < end + length; ) bytes[to++] = bytes[from++];
      end += length;
    }
    checkFormat(at <= input.length, DAMAGED);
    this.end = end;
    return at;
  }

  slide(): void {
    this.end = this.bytes.copy(this.bytes, 0, Math.max(0, this.end - HISTORY_BYTES), this.end);
    this.start = this.end;
  }
}
