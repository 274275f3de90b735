// What "bloomery follow" stores as a filter's position. docs/formats.md describes it.

import type { Reply } from '../../client/replies.ts';
import type { LogPosition } from './common/database.ts';

const VERSION = 1;

export interface Position {
  /** The filter has every row of this history of the stream, up to so many batches. */
  readonly history: string;
  readonly batches: number;
  /** Of the column and of the options that the filter was built with. */
  readonly fingerprint: string;
  /** What decides the next rebuild. */
  readonly capacity: number;
  readonly items: number;
  readonly deleted: number;
  /** With --slot: the filter has every row that existed between these two places in the log. */
  readonly slot?: { readonly name: string; readonly from: string; readonly to: string };
}

export const encodePosition = (position: Position): string =>
  JSON.stringify({ version: VERSION, ...position });

/** Takes the reply to CLAIM, which has each position that a part has. Undefined if any is not ours. */
export function oldestPosition(replies: readonly Reply[]): Position | undefined {
  const positions = replies.map(decodePosition);
  const [first] = positions;
  if (!first || positions.some((position) => position?.history !== first.history)) return undefined;
  const logOf = ({ slot }: Position): bigint => BigInt(slot?.to ?? 0);
  return (positions as Position[]).sort(
    (a, b) => a.batches - b.batches || Number(logOf(a) - logOf(b)),
  )[0];
}

/**
 * Whether a stream from `point` brings all that the filter lacks. A point before the filter's build
 * may be that of a restored database, with rows that were deleted before the build.
 */
export function canResume(
  { slot }: Position,
  name: string | undefined,
  point: LogPosition,
): boolean {
  return (
    slot !== undefined &&
    slot.name === name &&
    BigInt(slot.from) <= point &&
    point <= BigInt(slot.to)
  );
}

function decodePosition(reply: Reply): Position | undefined {
  try {
    const position = JSON.parse(String(reply));
    const { version, batches, capacity, items, deleted, slot } = position;
    const isValid =
      version === VERSION &&
      [batches, capacity, items, deleted].every(Number.isSafeInteger) &&
      (!slot || BigInt(slot.from) <= BigInt(slot.to));
    return isValid ? position : undefined;
  } catch {
    return undefined;
  }
}
