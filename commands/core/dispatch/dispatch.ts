import { performance } from 'node:perf_hooks';
import { OptionError } from '../../../filters/errors.ts';
import { MemoryLimitError, OutOfMemoryError } from '../../../kernel/index.ts';
import type { Decoder } from '../../../protocol/decoder.ts';
import { ReplyError } from '../../../protocol/errors.ts';
import type { Request } from '../../../protocol/request.ts';
import { OUT_OF_MEMORY } from '../arguments/errors.ts';
import type { Session } from '../session/session.ts';
import { MAX_TRANSACTION_BYTES, type Transaction } from '../session/transaction.ts';
import { refusalInExec, refusalOf, unknownCommand } from './admission.ts';
import { feedMonitors } from './monitor-feed.ts';
import type { CommandEntry } from './registry.ts';

/**
 * Runs the decoder's current request, merged with the pipelined calls after it if the command has
 * `mergesCalls`. Takes the start time and returns the end time, so that a pipeline reads the clock
 * only once for each request.
 */
export function dispatch(session: Session, decoder: Decoder, startMs: number): number {
  const args = decoder.request;
  const command = session.host.commands.find(args);
  if (!command) {
    rejectUnknown(session, args);
    return startMs;
  }
  session.commandName = command.name;
  const refusal = session.isInExec
    ? refusalInExec(session, command)
    : refusalOf(session, command, args);
  if (refusal) {
    reject(session, command, refusal);
    return startMs;
  }
  if (session.transaction && !command.command.isImmediate) {
    enqueue(session, session.transaction, command, args);
    return startMs;
  }
  if (command.mergesCalls) decoder.mergeFollowingCalls();
  return execute(session, command, args, startMs);
}

function execute(session: Session, command: CommandEntry, args: Request, startMs: number): number {
  const { host, reply } = session;
  const { stats } = host;
  const replyStart = reply.length;
  const errorsBefore = stats.errorCount;
  const writes = command.isWrite || (session.transaction?.hasWrites && command.name === 'exec');
  session.args = args;
  if (writes) host.leases.writer = session;
  try {
    command.run(session);
  } catch (error) {
    const message = replyFor(error);
    for (let call = 0; call < args.calls; call++) reply.error(message);
  }
  if (writes && !session.isInExec) {
    session.acknowledgements.note(replyStart, reply.length, args.calls);
    host.leases.writer = undefined;
  }

  const endMs = performance.now();
  const counts = stats.forCommand(command.number);
  counts.calls += args.calls;
  counts.durationMs += endMs - startMs;
  if (stats.errorCount > errorsBefore)
    counts.failed += Math.min(stats.errorCount - errorsBefore, args.calls);
  stats.commandCount += args.calls;
  host.slowLog.consider(session, command.command, args, endMs - startMs);
  if (host.monitors.size > 0) feedMonitors(session, command.command, args);
  return endMs;
}

function replyFor(error: unknown): string {
  if (error instanceof ReplyError) return error.message;
  if (error instanceof OptionError) return `ERR ${error.message}`;
  if (error instanceof MemoryLimitError) return OUT_OF_MEMORY;
  if (error instanceof OutOfMemoryError) return `OOM ${error.message}`;
  throw error;
}

function enqueue(
  session: Session,
  transaction: Transaction,
  command: CommandEntry,
  args: Request,
): void {
  if (!transaction.enqueue(args)) {
    reject(session, command, `ERR a transaction is limited to ${MAX_TRANSACTION_BYTES} bytes`);
    return;
  }
  transaction.hasWrites ||= command.isWrite;
  transaction.hasReads ||= command.needsFreshData;
  session.reply.status('QUEUED');
}

function reject(session: Session, command: CommandEntry, refusal: string): void {
  session.host.stats.forCommand(command.number).rejected++;
  if (command.name === 'exec' && session.transaction) {
    session.leaveTransaction();
    session.reply.error(
      `EXECABORT Transaction discarded because of: ${refusal.replace(/^ERR /, '')}`,
    );
    return;
  }
  session.transaction?.abort();
  session.reply.error(refusal);
}

function rejectUnknown(session: Session, args: Request): void {
  // A web page can make a browser send us HTTP, and its body would be read as inline commands.
  if (isHttp(args)) {
    session.host.logger.warning(`closing ${session.link.address}: it sent an HTTP request`);
    session.link.destroy();
    return;
  }
  session.transaction?.abort();
  session.reply.error(unknownCommand(args));
}

function isHttp(args: Request): boolean {
  const isRequestLine = args.count === 3 && /^HTTP\/\d/.test(args.excerpt(2));
  return isRequestLine || ['POST', 'HOST:'].includes(args.keyword(0));
}
