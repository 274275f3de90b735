// Divides a batch among the parts of a filter, and puts their replies back in the items' order.

import { type Split, splitByPart } from '../filters/parts/shares.ts';
import type { Spans } from '../kernel/index.ts';
import { type Argument, CommandWriter } from '../protocol/command-writer.ts';
import { ErrorReply } from './replies.ts';

/** The items of a batch that belong to one part. */
export interface Share {
  readonly part: number;
  /** Their numbers in the batch. */
  readonly items: readonly number[];
}

/** Resolves to a reply for each share: an array with a result for each item, or one result for all. */
export type ShareSender<Result> = (shares: readonly Share[]) => Promise<(Result | Result[])[]>;

/** Returns a result for each item from `first` on. A part with no items gets no share. */
export async function scatterOverParts<Result>(
  batch: Spans,
  first: number,
  split: Split,
  send: ShareSender<Result>,
): Promise<(Result | ErrorReply)[]> {
  const shares = splitByPart(batch, first, split)
    .map((items, part) => ({ part, items }))
    .filter(({ items }) => items.length > 0);
  const results = Array<Result | ErrorReply>(batch.count - first);
  const replies = await send(shares);
  for (const [at, { items }] of shares.entries()) {
    const ofItems = resultsIn(replies[at], items.length);
    for (let place = 0; place < items.length; place++)
      results[items[place] - first] = ofItems[place];
  }
  return results;
}

/** A command of these arguments, followed by the share's items. */
export function commandWithShare(
  args: readonly Argument[],
  { bytes, bounds }: Spans,
  { items }: Share,
): Buffer {
  const writer = new CommandWriter();
  writer.command(args, items.length);
  for (const item of items) writer.bulk(bytes, bounds[2 * item], bounds[2 * item + 1]);
  return writer.view();
}

function resultsIn<Result>(reply: Result | Result[], items: number): (Result | ErrorReply)[] {
  if (!Array.isArray(reply)) return Array(items).fill(reply);
  if (reply.length >= items) return reply;
  // A full Bloom filter's reply ends at its first error. No other result may stand for later items.
  const last = reply.at(-1);
  const rest = last instanceof Error ? last : new ErrorReply('ERR a part left out some items');
  return reply.concat(Array(items - reply.length).fill(rest));
}
