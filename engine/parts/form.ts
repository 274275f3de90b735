import type { Request } from '../../protocol/request.ts';
import { refuse } from '../arguments/errors.ts';
import type { Call } from '../call/call.ts';
import type { PartedFilter } from './parted-filter.ts';
import type { Peers } from './peers.ts';

/** How a command works on a filter with parts. One that has no such form refuses those filters. */
export interface PartedForm {
  /** Whether this call comes here even though none of its keys has parts, as one that creates them does. */
  takes?(call: Call, peers: Peers): boolean;
  /** Whether this call needs its keys to itself. */
  changesHead?(args: Request): boolean;
  /** It takes merged calls. See `Command.mergedCalls`. */
  readonly mergesCalls?: boolean;
  /** It runs even while an earlier change cannot be finished. */
  readonly skipsRepair?: boolean;
  /** Writes the whole reply in one go, or throws ReplyError. `parted` is for the first key. */
  run(call: Call, parted: PartedFilter): Promise<void>;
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
