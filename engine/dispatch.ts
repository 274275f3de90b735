import { performance } from 'node:perf_hooks';
import type { Decoder } from '../protocol/decoder.ts';
import type { Request } from '../protocol/request.ts';
import type { Claim } from '../storage/keyspace/locks.ts';
import { execute } from './run/at-once.ts';
import { startJob } from './run/in-slices.ts';
import { headsIn } from './run/on-parts.ts';
import type { Session } from './session/session.ts';
import { MAX_TRANSACTION_BYTES, type Transaction } from './session/transaction.ts';
import { refusalInExec, refusalOf, unknownCommand } from './stages/admit.ts';
import { claimOf } from './stages/claim.ts';
import { repeatAfter } from './stages/park.ts';
import { SLOT_PAUSED } from './stages/routing.ts';
import type { CommandEntry } from './table/registry.ts';

const prepared = new WeakSet<Request>();

/**
 * Runs the decoder's current request, merged with the pipelined calls after it if the command has
 * `mergedCalls`. If it is long, or needs a key that a long one has, the session's link is left
 * waiting. Takes the start time and returns the end time, so that a pipeline reads the clock only
 * once for each request.
 */
export function dispatch(session: Session, decoder: Decoder, startMs: number): number {
  const args = decoder.request;
  const isAlone = decoder.isRepeat || (session.modes?.beforeCommand() ?? false);
  const command = session.host.commands.find(args);
  if (!command) rejectUnknown(session, args);
  if (!command || !admit(session, command, args, decoder)) return performance.now();
  session.args = args;
  const mayDetour = session.db.heads.size > 0 || command.mayDetour;
  if (mayDetour && detour(session, command, decoder, isAlone)) return performance.now();
  const isLong = command.isLong?.(session) ?? false;
  if ((isLong || !session.store.locks.isIdle) && defer(session, command, decoder, isLong))
    return performance.now();
  if (command.mergedCalls !== undefined && decoder.pendingBytes > 0 && !isAlone) {
    if (decoder.isFollowedByLikeCall()) {
      decoder.mergeFollowingCalls(command.mergedCalls(session));
    } else if (command.runWithNeighbours !== undefined && session.store.locks.isIdle) {
      const outcome = command.runWithNeighbours(session, decoder);
      if (outcome === 'all ran') return performance.now();
      if (outcome === 'one is left') return dispatch(session, decoder, performance.now());
    }
  }
  return execute(session, command, args, startMs);
}

/** Returns false if the command was refused, queued or put off. */
function admit(session: Session, command: CommandEntry, args: Request, decoder: Decoder): boolean {
  session.commandName = command.name;
  const refusal = session.isInExec
    ? refusalInExec(session, command, args)
    : refusalOf(session, command, args);
  if (refusal === SLOT_PAUSED)
    repeatAfter(session, decoder, session.host.cluster?.pause as Promise<void>);
  else if (refusal) reject(session, command, refusal);
  else if (session.transaction && !command.command.isImmediate)
    enqueue(session, session.transaction, command, args);
  else return true;
  return false;
}

/** Returns true if the call is waiting for its preparation, or has gone to the parts of a filter. */
function detour(
  session: Session,
  command: CommandEntry,
  decoder: Decoder,
  isAlone: boolean,
): boolean {
  const { args, isReplay, isInExec, isInternal } = session;
  if (isReplay) return false;
  const ready = isInExec || prepared.has(args) ? undefined : command.command.prepare?.(session);
  if (ready) {
    prepared.add(args);
    return repeatAfter(session, decoder, ready);
  }
  if (isInternal) return false;
  const outcome = session.host.parts.intercept(session, command, decoder, !isAlone);
  if (typeof outcome === 'string') reject(session, command, outcome);
  return outcome !== false;
}

/** Starts a command in slices, or makes it wait for its keys. Returns false if it can simply run. */
function defer(
  session: Session,
  command: CommandEntry,
  decoder: Decoder,
  isLong: boolean,
): boolean {
  const { link, store } = session;
  if (session.isInExec || !link.canWait) return false;
  const claim = claimOf(session, command, decoder.request, isLong);
  const isBlocked = store.locks.isBlocked(claim);
  if (!isBlocked && !isLong) return false;

  const args = decoder.takeRequest();
  const endWait = link.wait();
  const end = (error?: unknown): void => {
    store.locks.release(claim);
    session.args = decoder.request;
    endWait(error);
  };
  store.locks.add(claim);
  if (isBlocked) claim.onGrant = () => runGranted(session, command, args, decoder, claim, end);
  else startJob(session, command, claim, end);
  return true;
}

/** Anything may have changed while the command waited, so it is checked again. */
function runGranted(
  session: Session,
  command: CommandEntry,
  args: Request,
  decoder: Decoder,
  claim: Claim,
  end: (error?: unknown) => void,
): void {
  const { store } = session;
  const { expiry } = store;
  let failure: unknown;
  try {
    session.args = args;
    if (session.isReplay) store.expiry = 'ignore';
    if (mayWaitAgain(session, command, args)) {
      decoder.giveBack(args);
    } else if (session.link.isOpen && admit(session, command, args, decoder)) {
      if (command.isLong?.(session)) {
        startJob(session, command, claim, end);
        return;
      }
      // So that its own lock does not keep its keys from expiring.
      store.locks.release(claim);
      execute(session, command, args, performance.now());
    }
  } catch (error) {
    failure = error;
  } finally {
    if (session.isReplay) store.expiry = expiry;
  }
  end(failure);
}

/** Whether its slot may have been paused, or one of its keys given parts. */
function mayWaitAgain(session: Session, command: CommandEntry, args: Request): boolean {
  if (session.isReplay) return false;
  if (session.host.cluster?.pause) return true;
  return !session.isInternal && headsIn(session, command, args).length > 0;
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
