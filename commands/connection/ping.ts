import { refuse, wrongArity } from '../../engine/arguments/errors.ts';
import type { ServerCall } from '../../engine/session/server-call.ts';
import type { Command } from '../../engine/table/command.ts';

const ping: Command<ServerCall> = {
  name: 'ping',
  syntax: '[message]',
  summary:
    'Returns PONG, or the message. It fails when lookups would: while loading, and on a replica without its primary.',
  arity: -1,
  flags: ['fast'],
  run({ args, reply, session: { kind } }) {
    if (args.count > 2) refuse(wrongArity('ping'));
    if (kind === 'pubsub' && reply.protocol === 2)
      reply.value(['pong', args.count === 2 ? args.view(1) : '']);
    else if (args.count === 2) reply.bulk(args.view(1));
    else reply.status('PONG');
  },
};

const echo: Command<ServerCall> = {
  name: 'echo',
  syntax: 'message',
  summary: 'Returns the message.',
  arity: 2,
  flags: ['loading', 'stale', 'fast'],
  run: ({ args, reply }) => reply.bulk(args.view(1)),
};

export const pingCommands = [ping, echo];
