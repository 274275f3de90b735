// Splits a command's items by part, sends the pieces out together, and puts the results in order.

import { setImmediate as nextTurn } from 'node:timers/promises';
import { commandWithShare, scatterOverParts } from '../../client/scatter.ts';
import { refuse } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import type { PartedForm } from '../../engine/parts/form.ts';
import type { PartedFilter } from '../../engine/parts/parted-filter.ts';
import type { Lane, PeerReply } from '../../engine/parts/peers.ts';
import { STEP_BYTES } from '../../kernel/index.ts';
import type { ReplyWriter } from '../../protocol/reply-writer.ts';
import type { Request } from '../../protocol/request.ts';

/** A longer batch goes in rounds, and other clients are served between them. */
const ROUND_ITEMS = 8192;

/** The command that takes a part's share of the items: its name, the part's key, these options, and the items. */
export interface ShareCommand {
  readonly name: string;
  readonly options?: readonly string[];
  readonly lane: Lane;
}

interface ItemForm extends ShareCommand {
  /** Whether the results are an array. Otherwise each item is a call of its own. */
  readonly isArray: boolean;
  /** The position of the first item. It throws if the options before that are wrong. */
  firstItem?(call: Call): number;
  /** Writes one item's result, where that is not a boolean. */
  write?(reply: ReplyWriter, result: number): void;
  /** An array ends with the first item that gets this error. */
  readonly lastError?: string;
}

export function itemForm(form: ItemForm): PartedForm {
  const { isArray, lastError, write = (reply, result) => reply.boolean(result === 1) } = form;
  return {
    mergesCalls: !isArray,
    async run(call, parted) {
      const { args } = call;
      // Nothing goes to the client until every part has replied.
      const results = call.reply.fork();
      let count = 0;
      await scatter(parted, form, args, form.firstItem?.(call) ?? 2, (round) => {
        for (const result of round) {
          count++;
          if (result instanceof Error) results.error(result.message);
          else write(results, result as number);
          if (isArray && result instanceof Error && result.message === lastError) return false;
        }
        return true;
      });
      if (isArray) call.reply.array(count);
      call.reply.raw(results.view());
    },
  };
}

/** COUNT has no form for several items, so its calls are not merged. */
export function countForm(name: string): PartedForm {
  const write: ItemForm['write'] = (reply, copies) => reply.integer(copies);
  return { ...itemForm({ name, lane: 'lookups', isArray: false, write }), mergesCalls: false };
}

/** Gives `accept` each round's results, by item, until it returns false. Throws if a part fails. */
export async function scatter(
  parted: PartedFilter,
  command: ShareCommand,
  args: Request,
  first: number,
  accept: (results: PeerReply[]) => boolean,
): Promise<void> {
  for (let start = first; start < args.count; ) {
    if (start > first) await nextTurn();
    let count = Math.min(args.count - start, ROUND_ITEMS);
    while (count > 1 && args.end(start + count - 1) - args.start(start) > STEP_BYTES) count >>= 1;
    if (!accept(await sendRound(parted, command, args, start, start + count))) return;
    start += count;
  }
}

function sendRound(
  parted: PartedFilter,
  { name, options = [], lane }: ShareCommand,
  args: Request,
  start: number,
  end: number,
): Promise<PeerReply[]> {
  const { parts } = parted;
  const items = { bytes: args.bytes, bounds: args.bounds, count: end };
  return scatterOverParts<PeerReply>(items, start, parted.requireHead(), async (shares) => {
    const replies = await Promise.all(
      shares.map((share) => {
        const part = parts[share.part];
        return parted.send(
          part,
          commandWithShare([name, part.key, ...options], items, share),
          lane,
        );
      }),
    );
    for (const reply of replies) if (reply instanceof Error) refuse(reply.message);
    return replies;
  });
}
