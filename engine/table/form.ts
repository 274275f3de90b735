import type { Request } from '../../protocol/request.ts';
import { refuse } from '../arguments/errors.ts';
import type { Whole } from '../parts/parted-filter.ts';
import type { Session } from '../session/session.ts';

/** How a command works on a filter with parts. One that has no such form refuses those filters. */
export interface PartedForm {
  /** Whether this call comes here even though none of its keys has parts, as one that creates them does. */
  takes?(session: Session): boolean;
  /** Whether this call needs its keys to itself. */
  changesHead?(args: Request): boolean;
  /** It takes merged calls. See `Command.mergedCalls`. */
  readonly mergesCalls?: boolean;
  /** It runs even while an earlier change cannot be finished. */
  readonly needsNoSettling?: boolean;
  /** Writes the whole reply in one go, or throws ReplyError. `whole` is for the first key. */
  run(session: Session, whole: Whole): Promise<void>;
}

/** For a command that needs only what is at the key itself, and so runs as it always does. */
export const HEAD_ONLY = 'head only';
/** The same, and it does not even wait for a change that is under way. */
export const UNCHECKED = 'unchecked';

export function refuseWithParts(what: string): never {
  refuse(unsupportedWithParts(what));
}

export function unsupportedWithParts(what: string): string {
  return `ERR ${what} cannot be used on a filter with PARTS`;
}
