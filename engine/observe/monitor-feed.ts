import { quote } from '../../protocol/quoting.ts';
import type { Call } from '../call/call.ts';
import type { Command } from '../table/command.ts';
import { argumentsPerCall, shownArgument } from './slow-log.ts';

const MAX_ARGUMENT_BYTES = 64 * 1024;
const MAX_LINE_BYTES = 1024 * 1024;

/** What MONITOR shows: a line for each of the request's merged calls. */
export function* monitorLines(
  { args, db, nowMs }: Call,
  command: Command,
  address: string,
): Generator<string, void> {
  const count = argumentsPerCall(args);
  for (let merged = 0; merged < args.calls; merged++) {
    let line = `${(nowMs / 1000).toFixed(6)} [${db.index} ${address}]`;
    let position = 0;
    for (; position < count && line.length < MAX_LINE_BYTES; position++)
      line += ` ${quote(shownArgument(command, args, merged, position, MAX_ARGUMENT_BYTES))}`;
    yield position < count ? `${line} "... (${count - position} more arguments)"` : line;
  }
}
