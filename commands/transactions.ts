import { refuse, replyFor, transactionDiscarded } from '../engine/arguments/errors.ts';
import { Forecast } from '../engine/call/forecast.ts';
import { dispatch } from '../engine/dispatch.ts';
import { ServerCall } from '../engine/session/server-call.ts';
import { Transaction } from '../engine/session/transaction.ts';
import { dataRefusal } from '../engine/stages/admit.ts';
import type { Command, Flag, Group } from '../engine/table/command.ts';
import { ALL_KEYS } from '../engine/table/keys.ts';
import { FormatError } from '../filters/errors.ts';
import { Decoder } from '../protocol/decoder.ts';

const FLAGS: Flag[] = ['loading', 'stale', 'fast'];

const multi: Command<ServerCall> = {
  name: 'multi',
  summary: 'Starts a transaction: commands are queued until EXEC.',
  arity: 1,
  flags: FLAGS,
  isImmediate: true,
  run(call) {
    if (call.session.transaction) refuse('ERR MULTI calls can not be nested');
    call.session.transaction = new Transaction();
    call.reply.ok();
  },
};

const exec: Command<ServerCall> = {
  name: 'exec',
  summary: 'Runs the queued commands with nothing in between, unless a watched key has changed.',
  arity: 1,
  flags: ['loading', 'stale'],
  isImmediate: true,
  run(call) {
    const { session, store, host, reply } = call;
    const transaction = call.transaction ?? refuse('ERR EXEC without MULTI');
    store.writes.atomically(() => {
      const isStale = session.watched.hasChanged();
      session.leaveTransaction();
      if (transaction.isAborted)
        refuse('EXECABORT Transaction discarded because of previous errors.');
      if (call.origin.isAccepted) return runQueued(call, transaction);
      const refusal = dataRefusal(host, transaction.hasWrites, transaction.hasReads);
      if (refusal) refuse(transactionDiscarded(refusal));
      if (isStale) return reply.nullArray();
      if (transaction.mayCreate) requireRoom(call, transaction);
      return runQueued(call, transaction);
    });
  },
};

/** Without this, a transaction could delete a filter and then fail to create its replacement. */
function requireRoom(exec: ServerCall, { commands }: Transaction): void {
  const { session, store, host } = exec;
  const forecast = new Forecast(store, exec.db.index);
  const decoder = new Decoder(Number.POSITIVE_INFINITY);
  decoder.feed(commands.view());
  while (!forecast.hasEnded && decoder.next()) {
    const command = host.commands.find(decoder.request);
    if (command?.mergedCalls) decoder.mergeFollowingCalls();
    try {
      command?.command.forecast?.(new ServerCall(session, command, decoder, true, exec), forecast);
    } catch (error) {
      // The call will fail by itself, and create nothing. A bug is thrown again.
      if (!(error instanceof FormatError)) replyFor(error);
    }
  }
  try {
    if (Number.isFinite(forecast.peakBytes)) store.heap.ensureRoom(forecast.peakBytes, 0);
  } catch (error) {
    refuse(transactionDiscarded(replyFor(error)));
  }
}

function runQueued({ session, reply }: ServerCall, transaction: Transaction): void {
  const decoder = new Decoder(Number.POSITIVE_INFINITY);
  decoder.feed(transaction.commands.view());
  reply.array(transaction.count);
  session.isInExec = true;
  try {
    for (let nowMs = performance.now(); decoder.next(); ) nowMs = dispatch(session, decoder, nowMs);
  } finally {
    session.isInExec = false;
  }
}

const discard: Command<ServerCall> = {
  name: 'discard',
  summary: 'Drops the queued commands.',
  arity: 1,
  flags: FLAGS,
  isImmediate: true,
  run(call) {
    if (!call.session.transaction) refuse('ERR DISCARD without MULTI');
    call.session.leaveTransaction();
    call.reply.ok();
  },
};

const watch: Command<ServerCall> = {
  name: 'watch',
  syntax: 'key...',
  summary: 'Makes the next EXEC fail if one of these keys changes first.',
  arity: -2,
  flags: FLAGS,
  keys: { ...ALL_KEYS, access: 'describes' },
  isImmediate: true,
  run({ args, db, reply, session: { transaction, watched } }) {
    if (transaction) refuse('ERR WATCH inside MULTI is not allowed');
    for (const key of args.texts(1)) watched.add(db, key);
    reply.ok();
  },
};

const unwatch: Command<ServerCall> = {
  name: 'unwatch',
  summary: 'Forgets the watched keys.',
  arity: 1,
  flags: FLAGS,
  run({ reply, session: { watched } }) {
    watched.clear();
    reply.ok();
  },
};

export const transactionsGroup: Group = {
  name: 'transactions',
  title: 'Transactions',
  commands: [multi, exec, discard, watch, unwatch],
};
