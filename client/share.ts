// One part's share of a batch, as `splitByPart` gives it, on its way to the part and back.

import type { Spans } from '../kernel/index.ts';
import { type Argument, CommandWriter } from '../protocol/command-writer.ts';

/** A command of these arguments, followed by the share's items. */
export function commandWithShare(
  args: readonly Argument[],
  { bytes, bounds }: Spans,
  share: readonly number[],
): Buffer {
  const writer = new CommandWriter();
  writer.command(args, share.length);
  for (const item of share) writer.bulk(bytes, bounds[2 * item], bounds[2 * item + 1]);
  return writer.view();
}

/** Puts a part's replies among the `results` of the items from `first` on. */
export function placeReplies<Reply>(
  results: Reply[],
  first: number,
  share: readonly number[],
  replies: readonly Reply[],
): void {
  // A full Bloom filter's reply ends at its first error, which then stands for the rest.
  for (let place = 0; place < share.length; place++)
    results[share[place] - first] = replies[Math.min(place, replies.length - 1)];
}
