import type { Command } from '../core/command.ts';
import { refuse, wrongArity } from '../core/errors.ts';

const ping: Command = {
  name: 'ping',
  syntax: '[message]',
  summary: 'Answers PONG, or the message. It fails while the data set is loading.',
  arity: -1,
  flags: ['fast'],
  run({ args, reply }) {
    if (args.count > 2) refuse(wrongArity('ping'));
    if (args.count === 2) reply.bulk(args.view(1));
    else reply.status('PONG');
  },
};

const echo: Command = {
  name: 'echo',
  syntax: 'message',
  summary: 'Answers the message.',
  arity: 2,
  flags: ['loading', 'stale', 'fast'],
  run: ({ args, reply }) => reply.bulk(args.view(1)),
};

export const pingCommands = [ping, echo];
