import { FormatError, OptionError, UnsupportedError } from '../../filters/errors.ts';
import type { Steps } from '../../kernel/index.ts';
import { MemoryLimitError, OutOfMemoryError } from '../../kernel/index.ts';
import { ReplyError } from '../../protocol/errors.ts';
import type { Request } from '../../protocol/request.ts';

export const WRONG_TYPE = 'WRONGTYPE Operation against a key holding the wrong kind of value';
export const OUT_OF_MEMORY = "OOM command not allowed when used memory > 'maxmemory'.";
export const SYNTAX_ERROR = 'ERR syntax error';
export const NOT_AN_INTEGER = 'ERR value is not an integer or out of range';
export const NOT_FOUND = 'ERR not found';
export const ITEM_EXISTS = 'ERR item exists';
export const BLOOM_FULL = 'ERR non scaling filter is full';
export const BUILDING = 'BUILDING the filter cannot be read until its first REBUILD is committed';

export function refuse(message: string): never {
  throw new ReplyError(message);
}

export function wrongArity(commandName: string): string {
  return `ERR wrong number of arguments for '${commandName}' command`;
}

export function transactionDiscarded(cause: string): string {
  return `EXECABORT Transaction discarded because of: ${cause.replace(/^ERR /, '')}`;
}

/** The error reply for what a command threw. A bug is thrown again. */
export function replyFor(error: unknown): string {
  if (error instanceof ReplyError) return error.message;
  if (error instanceof OptionError) return `ERR ${error.message}`;
  if (error instanceof MemoryLimitError) return OUT_OF_MEMORY;
  if (error instanceof OutOfMemoryError) return `OOM ${error.message}`;
  throw error;
}

/** The integer at `index`, which must lie from `min` to `max`. */
export function integerIn(
  args: Request,
  index: number,
  min: number,
  max: number,
  error: string,
): number {
  const value = args.integer(index);
  return value !== undefined && value >= min && value <= max ? value : refuse(error);
}

/**
 * Runs `decode`, and turns malformed data into the error reply `message`. For data that is valid
 * but unsupported, the reply also gives the reason.
 */
export function decoding<Result>(message: string, decode: () => Result): Result {
  try {
    return decode();
  } catch (error) {
    return refuseMalformed(message, error);
  }
}

/** The same as `decoding`, for work in steps. */
export function* decodingInSteps<Result>(message: string, steps: Steps<Result>): Steps<Result> {
  try {
    return yield* steps;
  } catch (error) {
    return refuseMalformed(message, error);
  }
}

function refuseMalformed(message: string, error: unknown): never {
  if (error instanceof UnsupportedError) refuse(`${message}: ${error.message}`);
  if (error instanceof FormatError) refuse(message);
  throw error;
}
