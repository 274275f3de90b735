import { performance } from 'node:perf_hooks';
import { OptionError } from '../../filters/errors.ts';
import { MemoryLimitError, OutOfMemoryError, runToEnd } from '../../kernel/index.ts';
import { ReplyError } from '../../protocol/errors.ts';
import type { Request } from '../../protocol/request.ts';
import { OUT_OF_MEMORY } from '../arguments/errors.ts';
import type { Session } from '../session/session.ts';
import { feedMonitors } from '../stages/monitor-feed.ts';
import type { CommandEntry } from '../table/registry.ts';

/** Runs a command in one go, and returns the time at its end. */
export function execute(
  session: Session,
  command: CommandEntry,
  args: Request,
  startMs: number,
): number {
  const { host, reply } = session;
  const replyStart = reply.position;
  const errorsBefore = host.stats.errorCount;
  const writes = command.isWrite || (session.transaction?.hasWrites && command.name === 'exec');
  if (writes) host.leases.writer = session;
  try {
    const steps = command.run(session);
    if (steps) runToEnd(steps);
  } catch (error) {
    const message = replyFor(error);
    for (let call = 0; call < args.calls; call++) reply.error(message);
  }
  if (writes && !session.isInExec) {
    session.noteWrites(replyStart, args.calls);
    host.leases.writer = undefined;
  }
  const endMs = performance.now();
  account(session, command, args, endMs - startMs, host.stats.errorCount - errorsBefore);
  return endMs;
}

/** Tells INFO, SLOWLOG, LATENCY, MONITOR and the tracking table of a command that has run. */
export function account(
  session: Session,
  command: CommandEntry,
  args: Request,
  durationMs: number,
  errors: number,
): void {
  const { stats, slowLog, latency, monitors } = session.host;
  const counts = stats.countCalls(command.number, args.calls, durationMs);
  if (errors > 0) counts.failed += Math.min(errors, args.calls);
  slowLog.consider(session, command.command, args, durationMs);
  latency.consider(command.command, durationMs / args.calls);
  session.modes?.tracker?.noteCall(command, args);
  if (monitors.size > 0) feedMonitors(session, command.command, args);
}

/** The error reply for what a command threw. A bug is thrown again. */
export function replyFor(error: unknown): string {
  if (error instanceof ReplyError) return error.message;
  if (error instanceof OptionError) return `ERR ${error.message}`;
  if (error instanceof MemoryLimitError) return OUT_OF_MEMORY;
  if (error instanceof OutOfMemoryError) return `OOM ${error.message}`;
  throw error;
}
