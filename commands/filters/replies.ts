import type { Call } from '../../engine/call/call.ts';
import type { ArrayRange } from '../../filters/chunks/chunks.ts';
import type { ItemFilter } from '../../filters/filter.ts';
import { BYTES, notOfType } from '../../filters/items/types.ts';
import { CHANGED, MISTYPED, REFUSED } from '../../kernel/index.ts';
import type { ReplyWriter, Value } from '../../protocol/reply-writer.ts';
import { type Encoding, FrozenReply } from '../../storage/frozen/frozen-reply.ts';

const LONGEST_COPIED_BYTES = 64 * 1024;
/** Past this much of unsent replies, as in a transaction, only a copy that is smaller than a frozen reply is made. */
const COPIED_TOTAL_BYTES = 1024 * 1024;
const ALWAYS_COPIED_BYTES = 1024;

/** Undefined for a filter that takes any item. */
export function mistypedError({ itemType }: ItemFilter): string | undefined {
  return itemType === BYTES ? undefined : `ERR the item is ${notOfType(itemType)}`;
}

/** For each mark from `start` up to `end`, writes whether it is CHANGED, or its error. */
export function replyToChanges(
  reply: ReplyWriter,
  marks: Uint8Array,
  start: number,
  end: number,
  mistyped: string | undefined,
  refused?: string,
): void {
  if (mistyped === undefined && refused === undefined) {
    reply.booleans(marks, start, end, CHANGED);
    return;
  }
  for (let item = start; item < end; item++) {
    const error = marks[item] === REFUSED ? refused : marks[item] === MISTYPED && mistyped;
    if (error) reply.error(error);
    else reply.boolean(marks[item] === CHANGED);
  }
}

/** A map whose names are simple strings, as in RedisBloom's INFO. */
export function replyWithLabels(reply: ReplyWriter, fields: [label: string, Value][]): void {
  reply.map(fields.length);
  for (const [label, value] of fields) {
    reply.status(label);
    reply.value(value);
  }
}

/** Writes one bulk string of these contents as they are now. A long one is read as the client takes it. */
export function replyWithArrays(
  { reply, frozen: account }: Call,
  contents: readonly (Buffer | ArrayRange)[],
  encoding?: Encoding,
): void {
  const frozen = new FrozenReply(contents, account, encoding);
  const copiedBytes =
    reply.position < COPIED_TOTAL_BYTES ? LONGEST_COPIED_BYTES : ALWAYS_COPIED_BYTES;
  if (frozen.length > copiedBytes) {
    reply.bulkPart(frozen);
    return;
  }
  reply.bulk(Buffer.concat(Array.from(frozen.pieces(), (piece) => Buffer.from(piece))));
}
