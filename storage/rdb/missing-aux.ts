// An incomplete filter is saved like any other, so Redis still loads it. An auxiliary field just
// before its key lists the bytes that it lacks, as in `1:0-512,1024-2048`.

import { checkFormat, UnsupportedError } from '../../filters/errors.ts';
import { type ByteRange, MAX_MISSING_RANGES, type MissingRanges } from '../../filters/missing.ts';

/** No hyphen: fields named `bloomery-*` are carried to the head of every later snapshot. */
export const MISSING_AUX = 'bloomery.missing';
/** The same kind of field, for a followed filter's `Source`. */
export const SOURCE_AUX = 'bloomery.source';
const VERSION = '1';

export function encodeMissing(missing: MissingRanges): string {
  return `${VERSION}:${missing.map((range) => range.join('-')).join()}`;
}

export function decodeMissing(text: string): MissingRanges {
  const [version, list = ''] = text.split(':', 2);
  if (version !== VERSION)
    throw new UnsupportedError(`its ${MISSING_AUX} field needs a newer Bloomery`);
  const ranges = list.split(',', MAX_MISSING_RANGES + 1);
  const malformed = `its ${MISSING_AUX} field is malformed`;
  checkFormat(ranges.length <= MAX_MISSING_RANGES, malformed);
  let previousEnd = 0;
  return ranges.map((range): ByteRange => {
    const [, start, end] = (/^(\d{1,15})-(\d{1,15})$/.exec(range) ?? []).map(Number);
    checkFormat(start >= previousEnd && end > start, malformed);
    previousEnd = end;
    return [start, end];
  });
}
