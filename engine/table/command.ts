import type { Steps } from '../../kernel/index.ts';
import type { Request } from '../../protocol/request.ts';
import type { Call } from '../call/call.ts';
import type { Forecast } from '../call/forecast.ts';
import type { HEAD_ONLY, PartedForm, UNCHECKED } from '../parts/form.ts';
import type { Peers } from '../parts/peers.ts';
import type { Category } from './categories.ts';
import type { KeyRange } from './keys.ts';

/** Redis's command flags. COMMAND reports them, and admission acts on some. */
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

/**
 * The definition of one command: its documentation, its flags and its handler. A command on the
 * connection or the server takes a wider kind of call.
 */
export interface Command<Context extends Call = Call> {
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
  isLong?(call: Context): boolean;
  /**
   * Pipelined calls that differ only in their last argument come as one request, with one more
   * argument for each. `run` then writes a reply for each, or throws before it has written any.
   * This returns how many such calls make one step, under the same rules as `isLong`.
   */
  mergedCalls?(call: Context): number;
  /** Runs pipelined calls on different keys together. The command must never be long. */
  readonly batch?: Batch;
  /** For a write command with a form that only reads, which a replica may therefore serve. */
  onlyReads?(args: Request): boolean;
  /**
   * Starts any work that this call needs first, and that must not hold its keys. The call is parked
   * until the result resolves. A client in a transaction cannot wait, so `run` must do without.
   */
  prepare?(call: Context, peers: Peers): Promise<void> | undefined;
  /**
   * For a command that creates, deletes or moves keys: tells a transaction what this call will do to
   * them. It changes nothing else, and may throw whatever `run` would.
   */
  forecast?(call: Context, forecast: Forecast): void;
  /** How it works on a filter with PARTS. Without this, it refuses one. */
  readonly withParts?: PartedForm | typeof HEAD_ONLY | typeof UNCHECKED;
  /** Runs at once inside MULTI, rather than being queued. */
  readonly isImmediate?: boolean;
  /** Its arguments may hold a password, so MONITOR and SLOWLOG leave them out. */
  readonly hasSecrets?: boolean;
  /** Writes the reply, or throws ReplyError. Any steps that it returns are the rest of its work. */
  run(call: Context): Outcome;
}

/** Calls that are run together. No other call runs between the first `take` and `clear`. */
export interface Batch {
  readonly mostCalls: number;
  /** Copies what it needs of a call. Returns false, and changes nothing, if the call must run by itself. */
  take(call: Call): boolean;
  run(): void;
  /** Replies to one of the calls, and records it. They come in order, and their `args` are stale. */
  finish(call: Call, index: number): void;
  clear(): void;
}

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
