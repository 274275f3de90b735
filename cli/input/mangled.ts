// A spreadsheet or a data frame turns the ID 1001 into 1001.0, and a long one into 1.23457E+15.
// The digits may be gone, so such an item is loaded as written, with a warning.

import { type ItemBatch, itemAt } from './batch.ts';
import { show } from './show.ts';

const [DOT, PLUS, ZERO] = Buffer.from('.+0');
const MANGLED = {
  fraction: /^-?\d+\.00?$/,
  exponent: /^-?\d([.,]\d+)?e\+\d\d$/i,
};

export function warnOfMangledIds(batch: ItemBatch): void {
  const { bytes, bounds, count, file } = batch;
  const kinds = Object.entries(MANGLED).filter(([kind]) => !file.warnings.has(kind));
  if (!bytes.includes(DOT) && !bytes.includes(PLUS)) return;
  for (let item = 0; item < count && kinds.length > 0; item++) {
    // The last three bytes rule out nearly every item.
    const end = bounds[2 * item + 1];
    const third = bytes[end - 3];
    if (third !== PLUS && !((third === DOT || bytes[end - 2] === DOT) && bytes[end - 1] === ZERO))
      continue;
    const text = itemAt(batch, item).toString('latin1');
    const found = kinds.findIndex(([, pattern]) => pattern.test(text));
    if (found < 0) continue;
    const [[kind]] = kinds.splice(found, 1);
    file.warn(
      kind,
      batch.lineOf(item),
      `${show(text)} looks like an ID that a spreadsheet has turned into a number. It is taken as written: if that is wrong, export the column as text`,
    );
  }
}
