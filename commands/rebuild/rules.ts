// What REBUILD means for a filter, whether or not it has parts.

import { randomBytes } from 'node:crypto';
import { refuse } from '../../engine/arguments/errors.ts';
import { Options } from '../../engine/arguments/options.ts';
import type { Request } from '../../protocol/request.ts';

/** The place of the first argument after the step's name. */
export const FIRST = 3;

export const NO_REBUILD = 'ERR this key has no rebuild';
export const WRONG_ID = "ERR that is not the ID of this key's rebuild";
export const UNDER_WAY =
  'ERR a rebuild of this key is under way: COMMIT or ABORT it, or end BEGIN with RESTART';
export const ONLY_FOR_NEW_KEY =
  'ERR EX is only for a new key, since a rebuild keeps the expiry: use EXPIRE';

/** The reply to STATUS. */
export type Status = {
  readonly state: 'none' | 'building' | 'failed';
  readonly id: string | null;
  readonly reason: string | null;
  readonly unfinished: number;
  readonly 'started-at-ms': number | null;
  readonly items: number;
  readonly capacity: number;
  readonly bytes: number;
  readonly 'old-items': number;
};

export function newRebuildId(): string {
  return randomBytes(8).toString('hex');
}

export function restartsIn(args: Request): boolean {
  return args.keyword(args.count - 1) === 'RESTART';
}

/** Reads the options of COMMIT. */
export function isForcedIn(args: Request): boolean {
  return new Options(args, FIRST + 1, { FORCE: 'flag' }).has('FORCE');
}

export function requireAlive(failure: string | undefined): void {
  if (failure !== undefined) refuse(`ERR the rebuild has failed, since ${failure}: begin another`);
}

export function unknownStep(args: Request): string {
  return `ERR unknown step '${args.excerpt(2)}': choose from BEGIN, ADD, COMMIT, ABORT, STATUS`;
}

/** An export that died halfway looks like a table that has shrunk. */
export function requireEnoughItems(items: number, oldItems: number): void {
  if (items < oldItems / 2)
    refuse(
      `ERR the new filter has ${items} items, under half of the old one's ${oldItems}: if that is right, COMMIT with FORCE`,
    );
}
