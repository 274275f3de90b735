import type { Steps } from '../../kernel/index.ts';
import type { Decoder } from '../../protocol/decoder.ts';
import type { Request } from '../../protocol/request.ts';
import type { Session } from '../session/session.ts';
import type { Category } from './categories.ts';
import type { HEAD_ONLY, PartedForm, UNCHECKED } from './form.ts';

/** Redis's command flags. COMMAND reports them, and dispatch acts on some. */
export type Flag =
  | 'write'
  | 'readonly'
  | 'denyoom'
  | 'admin'
  | 'pubsub'
  | 'fast'
  /** Runs while the data set is loading. */
  | 'loading'
  /** Runs on a replica that has lost its primary. */
  | 'stale'
  | 'no_auth'
  | 'no_multi';

/** Argument positions; a negative `last` counts from the end. */
export interface KeyRange {
  readonly first: number;
  readonly last: number;
  readonly step?: number;
  /** The one key that a write command changes. Without this, it may change them all. */
  readonly written?: number;
  /** Whether an option may put a key in another database than the selected one. */
  readonly crossesDatabases?: boolean;
  /**
   * For ACLs. A command that only describes keys may be run by their readers and their writers. One
   * that moves its first key's contents elsewhere must be allowed to read it as well.
   */
  readonly access?: 'describes' | 'moves';
}

/** The last position of a range in one call. */
export function lastPosition({ last }: KeyRange, args: Request): number {
  return Math.min(args.count - 1, last < 0 ? args.count + last : last);
}

export const FIRST_KEY: KeyRange = { first: 1, last: 1 };
export const TWO_KEYS: KeyRange = { first: 1, last: 2 };
export const ALL_KEYS: KeyRange = { first: 1, last: -1 };

/** The definition of one command: its documentation, its flags and its handler. */
export interface Command {
  /** In lower case. A subcommand's is `config|get`. */
  readonly name: string;
  /** Its arguments, in the notation of syntax.ts. */
  readonly syntax?: string;
  readonly summary: string;
  /** How many arguments it has, its name included; -N means N or more. */
  readonly arity: number;
  readonly flags: readonly Flag[];
  readonly keys?: KeyRange;
  readonly channels?: KeyRange;
  /** ACL categories, in place of its group's. Those of its flags are added. */
  readonly categories?: readonly Category[];
  /** For a command that must not overlap any long write, or with `writes` any long command. */
  readonly usesAllKeys?: 'reads' | 'writes';
  /**
   * Whether this call may take more than one step. If so, it has its keys to itself and runs in
   * slices. It must not throw, or change anything.
   */
  isLong?(session: Session): boolean;
  /**
   * Pipelined calls that differ only in their last argument come as one request, with one more
   * argument for each. `run` then writes a reply for each, or throws before it has written any.
   * This returns how many such calls make one step, under the same rules as `isLong`.
   */
  mergedCalls?(session: Session): number;
  /**
   * Runs the decoder's request in one batch with different calls that follow it, if it can. It is
   * called only while no key is claimed, and does all that dispatch would for those calls.
   */
  runWithNeighbours?(session: Session, decoder: Decoder): Neighbours;
  /** For a write command with a form that only reads, which a replica may therefore serve. */
  onlyReads?(args: Request): boolean;
  /**
   * Starts any work that this call needs first, and that must not hold its keys. The call is dispatched
   * again once the result resolves. A client in a transaction cannot wait, so `run` must do without.
   */
  prepare?(session: Session): Promise<void> | undefined;
  /** How it works on a filter with PARTS. Without this, it refuses one. */
  readonly withParts?: PartedForm | typeof HEAD_ONLY | typeof UNCHECKED;
  /** Runs at once inside MULTI, rather than being queued. */
  readonly isImmediate?: boolean;
  /** Its arguments may hold a password, so MONITOR and SLOWLOG leave them out. */
  readonly hasSecrets?: boolean;
  /** Writes the reply, or throws ReplyError. Any steps that it returns are the rest of its work. */
  run(session: Session): Outcome;
}

/** If one is left, that is the decoder's request, and it has yet to be dispatched. */
export type Neighbours = 'none ran' | 'all ran' | 'one is left';

// biome-ignore lint/suspicious/noConfusingVoidType: most commands return nothing
export type Outcome = Steps | void;

/** For `isLong`, where it costs little to be wrong. */
export const ALWAYS = (): boolean => true;

/** Commands that COMMAND DOCS and the reference list together. */
export interface Group {
  readonly name: string;
  readonly title: string;
  readonly commands: readonly Command[];
}
