import { refuse, SYNTAX_ERROR } from '../../engine/arguments/errors.ts';
import type { ServerCall } from '../../engine/session/server-call.ts';
import type { Command } from '../../engine/table/command.ts';
import { messageOf } from '../../storage/errors.ts';
import type { SaveReason } from '../../storage/snapshot/saver.ts';

const SAVE_IN_PROGRESS = 'ERR Background save already in progress';
const SHUTDOWN_OPTIONS = ['NOSAVE', 'SAVE', 'NOW', 'FORCE'];

const save: Command<ServerCall> = {
  name: 'save',
  summary: 'Writes a snapshot. Every client waits until it is on disk.',
  arity: 1,
  flags: ['admin', 'no_multi', 'stale'],
  usesAllKeys: 'reads',
  run({
    reply,
    session: {
      persistence: { saver },
    },
  }) {
    if (saver.job?.reason === 'BGSAVE') refuse(SAVE_IN_PROGRESS);
    try {
      saver.save();
    } catch (error) {
      refuse(`ERR cannot save the snapshot: ${messageOf(error)}`);
    }
    reply.ok();
  },
};

/**
 * Starts a snapshot, replacing any that the server began by itself, or schedules one. Returns
 * "started" or "scheduled", for the reply.
 */
function saveInBackground(
  { session: { persistence, isInExec } }: ServerCall,
  reason: SaveReason,
): string {
  const { saver } = persistence;
  // Inside EXEC, a snapshot would hold half of the transaction.
  if (isInExec || saver.job?.reason === 'BGSAVE') {
    persistence.scheduled = reason;
    return 'scheduled';
  }
  void saver.saveInBackground(reason);
  return 'started';
}

const bgsave: Command<ServerCall> = {
  name: 'bgsave',
  syntax: '[SCHEDULE]',
  summary: 'Writes a snapshot of the current data in the background.',
  arity: -1,
  flags: ['admin', 'stale'],
  usesAllKeys: 'reads',
  run(call) {
    const {
      args,
      reply,
      session: { persistence },
    } = call;
    if (args.count > 2 || (args.count === 2 && args.keyword(1) !== 'SCHEDULE'))
      refuse(SYNTAX_ERROR);
    if (persistence.saver.job?.reason === 'BGSAVE') refuse(SAVE_IN_PROGRESS);
    reply.status(`Background saving ${saveInBackground(call, 'BGSAVE')}`);
  },
};

const bgrewriteaof: Command<ServerCall> = {
  name: 'bgrewriteaof',
  summary: 'Writes a snapshot in the background, then discards the log that it covers.',
  arity: 1,
  flags: ['admin', 'stale'],
  usesAllKeys: 'reads',
  run(call) {
    if (call.session.persistence.saver.job?.reason === 'BGREWRITEAOF') {
      refuse('ERR Background append only file rewriting already in progress');
    }
    call.reply.status(
      `Background append only file rewriting ${saveInBackground(call, 'BGREWRITEAOF')}`,
    );
  },
};

const lastsave: Command<ServerCall> = {
  name: 'lastsave',
  summary: 'Returns the Unix time of the last snapshot.',
  arity: 1,
  flags: ['stale', 'fast'],
  categories: ['admin', 'dangerous'],
  run: ({ reply, session: { persistence } }) =>
    reply.integer(Math.floor(persistence.saver.lastSaveAtMs / 1000)),
};

const shutdown: Command<ServerCall> = {
  name: 'shutdown',
  syntax: '[NOSAVE | SAVE] [NOW] [FORCE]',
  summary:
    'Stops the server, by default after a snapshot if there are save rules. If the save fails the server keeps running, unless FORCE is given.',
  arity: -1,
  flags: ['admin', 'no_multi', 'loading', 'stale'],
  usesAllKeys: 'reads',
  run({ args, host }) {
    const keywords = args.texts(1).map((keyword) => keyword.toUpperCase());
    const [saves, skips] = [keywords.includes('SAVE'), keywords.includes('NOSAVE')];
    if ((saves && skips) || !keywords.every((keyword) => SHUTDOWN_OPTIONS.includes(keyword)))
      refuse(SYNTAX_ERROR);
    try {
      host.shutDown({
        save: saves || skips ? saves : undefined,
        force: keywords.includes('FORCE'),
      });
    } catch {
      refuse('ERR Errors trying to SHUTDOWN. Check logs.');
    }
  },
};

export const saveCommands = [save, bgsave, bgrewriteaof, lastsave, shutdown];
