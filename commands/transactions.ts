import { refuse } from '../engine/arguments/errors.ts';
import { dispatch } from '../engine/dispatch.ts';
import type { Session } from '../engine/session/session.ts';
import { MAX_TRANSACTION_BYTES, Transaction } from '../engine/session/transaction.ts';
import { dataRefusal } from '../engine/stages/admit.ts';
import { ALL_KEYS, type Command, type Flag, type Group } from '../engine/table/command.ts';
import { Decoder } from '../protocol/decoder.ts';

const FLAGS: Flag[] = ['loading', 'stale', 'fast'];

const multi: Command = {
  name: 'multi',
  summary: 'Starts a transaction: commands are queued until EXEC.',
  arity: 1,
  flags: FLAGS,
  isImmediate: true,
  run(session) {
    if (session.transaction) refuse('ERR MULTI calls can not be nested');
    session.transaction = new Transaction(
      session.isReplay ? Number.POSITIVE_INFINITY : MAX_TRANSACTION_BYTES,
    );
    session.reply.ok();
  },
};

const exec: Command = {
  name: 'exec',
  summary: 'Runs the queued commands with nothing in between, unless a watched key has changed.',
  arity: 1,
  flags: ['loading', 'stale'],
  isImmediate: true,
  run(session) {
    const transaction = session.transaction ?? refuse('ERR EXEC without MULTI');
    session.store.atomically(() => {
      const isStale = session.watched.hasChanged();
      session.leaveTransaction();
      if (transaction.isAborted)
        refuse('EXECABORT Transaction discarded because of previous errors.');
      const refusal = dataRefusal(session, transaction.hasWrites, transaction.hasReads);
      if (refusal) refuse(`EXECABORT Transaction discarded because of: ${refusal}`);
      if (isStale) session.reply.nullArray();
      else runQueued(session, transaction);
    });
  },
};

function runQueued(session: Session, transaction: Transaction): void {
  const decoder = new Decoder(Number.POSITIVE_INFINITY);
  decoder.feed(transaction.commands.view());
  session.reply.array(transaction.count);
  session.isInExec = true;
  try {
    for (let nowMs = performance.now(); decoder.next(); ) nowMs = dispatch(session, decoder, nowMs);
  } finally {
    session.isInExec = false;
  }
}

const discard: Command = {
  name: 'discard',
  summary: 'Drops the queued commands.',
  arity: 1,
  flags: FLAGS,
  isImmediate: true,
  run(session) {
    if (!session.transaction) refuse('ERR DISCARD without MULTI');
    session.leaveTransaction();
    session.reply.ok();
  },
};

const watch: Command = {
  name: 'watch',
  syntax: 'key...',
  summary: 'Makes the next EXEC fail if one of these keys changes first.',
  arity: -2,
  flags: FLAGS,
  keys: { ...ALL_KEYS, access: 'describes' },
  isImmediate: true,
  run({ args, db, reply, transaction, watched }) {
    if (transaction) refuse('ERR WATCH inside MULTI is not allowed');
    for (const key of args.texts(1)) watched.add(db, key);
    reply.ok();
  },
};

const unwatch: Command = {
  name: 'unwatch',
  summary: 'Forgets the watched keys.',
  arity: 1,
  flags: FLAGS,
  run({ reply, watched }) {
    watched.clear();
    reply.ok();
  },
};

export const transactionsGroup: Group = {
  name: 'transactions',
  title: 'Transactions',
  commands: [multi, exec, discard, watch, unwatch],
};
