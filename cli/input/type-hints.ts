// Values whose shape shows that the database compares more than their bytes. Loaded as bytes, they
// would be absent for a lookup that is written in another way.

import { findMistyped } from '../../filters/items/by-form.ts';
import { UUID } from '../../filters/items/types.ts';
import type { ItemBatch } from './batch.ts';
import type { InputOptions } from './options.ts';

const [SPACE, ZERO, NINE, BACKSLASH, X] = Buffer.from(' 09\\x');
const UUID_LENGTH = 36;

/** Watches all the items of a command. Each guess ends at the first item that does not fit it. */
export class TypeHints {
  private areUuids = true;
  private areDigits = true;
  private areEscapedHex = true;
  /** In characters; -1 once two have differed. */
  private width: number | undefined;
  private hasSpaces = false;
  private hasZeros = false;

  watch(batch: ItemBatch): void {
    const { bytes, bounds, count } = batch;
    this.areUuids &&= findMistyped(UUID, batch) < 0;
    for (
      let item = 0;
      item < count && (this.width !== -1 || this.areEscapedHex || this.areUuids);
      item++
    ) {
      const [from, to] = [bounds[2 * item], bounds[2 * item + 1]];
      // Without hyphens it could be an MD5 hash.
      this.areUuids &&= to - from >= UUID_LENGTH;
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
