// A list of hashes that was split by prefix lacks that prefix in each line, and a hash that was taken
// for a number lacks its leading zeros. Nobody looks up such an item, and only its length shows it.

import { type ItemBatch, itemAt } from './batch.ts';
import type { Warnings } from './file.ts';
import { show } from './show.ts';

const KIND = 'hash lengths';
const SAMPLED_ITEMS = 20;
/** The letter after a digit rules out decimal IDs, words, and codes such as "AB1234567890". */
const HASH = /^(0x)?(?=.*\d[a-f])[\da-f]{12,}$/i;
const HEX = /^(?:0x)?([\da-f]{8,})$/i;
const MAX_HASH_BYTES = 256;

/** The digits of the first hash in any of a command's files, which share their warnings. */
const firstDigits = new WeakMap<Warnings, number>();

/** Watches the items of one file, if most of the first are hashes. */
export class HashLengths {
  private sampled = 0;
  private hashes = 0;
  private checkedBytes = 0;

  check(batch: ItemBatch): void {
    const { bounds, count, file } = batch;
    for (let item = 0; item < count && this.sampled < SAMPLED_ITEMS; item++, this.sampled++)
      this.hashes += Number(HASH.test(textOf(batch, item)));
    if (2 * this.hashes <= this.sampled || file.warnings.has(KIND)) return;

    for (let item = 0; item < count; item++) {
      if (bounds[2 * item + 1] - bounds[2 * item] === this.checkedBytes) continue;
      const text = textOf(batch, item);
      const digits = HEX.exec(text)?.[1].length;
      if (digits === undefined) continue;
      const expected = firstDigits.get(file.warnings) ?? digits;
      if (digits !== expected || digits % 2 === 1) {
        const oddity =
          digits === expected ? 'an odd length' : `and an earlier item's length is ${expected}`;
        file.warn(
          KIND,
          batch.lineOf(item),
          `${show(text)} has ${digits} hexadecimal digits, ${oddity}. It is taken as written: if these are hashes that lack a prefix or leading zeros, put those back first`,
        );
        return;
      }
      firstDigits.set(file.warnings, digits);
      this.checkedBytes = text.length;
    }
  }
}

function textOf(batch: ItemBatch, item: number): string {
  const bytes = itemAt(batch, item);
  return bytes.length > MAX_HASH_BYTES ? '' : bytes.toString('latin1');
}
