import { ABSENT, type Spans } from '../../kernel/index.ts';

export const MAX_SAMPLED_ITEMS = 32;
const MAX_ITEM_BYTES = 256;
/** Once the sample is full, only one call in so many adds to it, so that a busy filter pays little. */
const CALLS_PER_REPLACEMENT = 256;

/** Some of the items for which a filter has returned 0, for its follower to ask the database about. */
export class ZeroSample {
  private readonly items: Buffer[] = [];
  private calls = 0;

  consider({ bytes, bounds, count }: Spans, first: number, marks: Uint8Array): void {
    const { items } = this;
    if (items.length === MAX_SAMPLED_ITEMS) {
      if (++this.calls % CALLS_PER_REPLACEMENT > 0) return;
      items.shift();
    }
    // A client's batches may all start with the same items.
    const [length, start] = [count - first, Math.floor(Math.random() * (count - first))];
    for (let step = 0; step < length && items.length < MAX_SAMPLED_ITEMS; step++) {
      const item = first + ((start + step) % length);
      const [from, to] = [bounds[2 * item], bounds[2 * item + 1]];
      if (marks[item] !== ABSENT || to - from > MAX_ITEM_BYTES) continue;
      items.push(Buffer.from(bytes.subarray(from, to)));
    }
  }

  take(): Buffer[] {
    return this.items.splice(0);
  }
}
