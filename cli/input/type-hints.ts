import type { ItemBatch } from './batch.ts';
import type { InputOptions } from './options.ts';

const [SPACE, ZERO, NINE, BACKSLASH, X] = Buffer.from(' 09\\x');
const [UUID_LENGTH, CHECKED_UUIDS] = [36, 10_000];
const UUID_SHAPE = /^\{?[\da-f]{8}(?:-[\da-f]{4}){4}[\da-f]{8}\}?$/i;

/** `mysql --batch` writes this for a null. */
export function isMysqlNull(bytes: Buffer, from = 0, to = bytes.length): boolean {
  return to - from === 4 && bytes.toString('latin1', from, to) === 'NULL';
}

/** What to add to the refusal of a value. */
export function nullAdvice(value: Buffer): string {
  return isMysqlNull(value) ? '; to leave nulls out, export WHERE the column IS NOT NULL' : '';
}

/** Watches all the items of a command. Each guess ends at the first item that does not fit it. */
export class TypeHints {
  private seen = 0;
  private areUuids = true;
  private areDigits = true;
  private areEscapedHex = true;
  /** In characters; -1 once two have differed. */
  private width: number | undefined;
  private hasSpaces = false;
  private hasZeros = false;

  watch(batch: ItemBatch): void {
    const { bytes, bounds, count } = batch;
    for (
      let item = 0;
      item < count && (this.width !== -1 || this.areEscapedHex || this.areUuids);
      item++
    ) {
      const [from, to] = [bounds[2 * item], bounds[2 * item + 1]];
      if (isMysqlNull(bytes, from, to)) continue;
      // Without hyphens it could be an MD5 hash. Once many have been UUIDs, the length is test enough.
      this.areUuids &&=
        this.seen++ > CHECKED_UUIDS
          ? to - from >= UUID_LENGTH
          : UUID_SHAPE.test(bytes.toString('latin1', from, to));
      this.areEscapedHex &&=
        bytes[from] === BACKSLASH && bytes[from + (bytes[from + 1] === BACKSLASH ? 2 : 1)] === X;
      if (this.width !== -1) this.measure(bytes, from, to);
    }
  }

  /** Call at the end of the input. */
  advice({ itemType, decode }: InputOptions): string | undefined {
    if (this.width === undefined || decode) return undefined;
    if (this.areEscapedHex)
      return 'every value starts with \\x, and is taken as that text. To load the bytes that it spells, give --decode hex';
    if (itemType) return undefined;
    const hidden = 'is reported absent, though the database may find it: give --as';
    if (this.areUuids)
      return `every value is a UUID. One that is looked up in another case or without hyphens ${hidden} uuid`;
    if (this.width === -1) return undefined;
    if (this.hasSpaces)
      return `the values are padded to one width. One that is looked up without its spaces ${hidden} folded`;
    return this.areDigits && this.hasZeros
      ? `the values are padded to one width. One that is looked up without its zeros ${hidden} integer, or --as bytes if the zeros count`
      : undefined;
  }

  private measure(bytes: Buffer, from: number, to: number): void {
    let width = 0;
    for (let at = from; at < to; at++) {
      width += Number(bytes[at] >> 6 !== 0b10);
      this.areDigits &&= bytes[at] >= ZERO && bytes[at] <= NINE;
    }
    this.width = (this.width ?? width) === width ? width : -1;
    this.hasSpaces ||= bytes[to - 1] === SPACE;
    this.hasZeros ||= bytes[from] === ZERO && width > 1;
  }
}
