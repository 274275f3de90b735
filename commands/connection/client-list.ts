import { integerIn, refuse, SYNTAX_ERROR } from '../../engine/arguments/errors.ts';
import { describeClient, FLAG_LETTERS, secondsSince } from '../../engine/session/description.ts';
import type { ServerCall } from '../../engine/session/server-call.ts';
import type { Session } from '../../engine/session/session.ts';
import type { Command } from '../../engine/table/command.ts';
import type { Request } from '../../protocol/request.ts';

type Selector = (client: Session) => boolean;

function ofKind(args: Request, index: number): Selector {
  const kind = args.excerpt(index).toLowerCase().replace('slave', 'replica');
  if (!Object.hasOwn(FLAG_LETTERS, kind))
    refuse(`ERR Unknown client type '${args.excerpt(index)}'`);
  return (client) => client.kind === kind;
}

const info: Command<ServerCall> = {
  name: 'client|info',
  summary: 'Describes this connection.',
  arity: 2,
  flags: ['loading', 'stale'],
  run: (call) => call.reply.verbatim(describeClient(call.session)),
};

const list: Command<ServerCall> = {
  name: 'client|list',
  syntax: '[TYPE (NORMAL | MASTER | REPLICA | MIRROR | PUBSUB) | ID id:int...]',
  summary: 'Describes each connection.',
  arity: -2,
  flags: ['admin', 'loading', 'stale'],
  run({ args, host, reply }) {
    let selects: Selector = () => true;
    if (args.count === 4 && args.keyword(2) === 'TYPE') {
      selects = ofKind(args, 3);
    } else if (args.count > 3 && args.keyword(2) === 'ID') {
      const ids = new Set(
        args.texts(3).map((_, at) => args.integer(3 + at) ?? refuse('ERR Invalid client ID')),
      );
      selects = (client) => ids.has(client.id);
    } else if (args.count > 2) {
      refuse(SYNTAX_ERROR);
    }
    reply.verbatim([...host.sessions].filter(selects).map(describeClient).join(''));
  },
};

const kill: Command<ServerCall> = {
  name: 'client|kill',
  syntax:
    '[address] [ID id:int] [TYPE type] [ADDR address] [LADDR address] [USER username] [MAXAGE seconds:int] [SKIPME (YES | NO)]',
  summary: 'Closes the connection at an address, or those that match every filter.',
  arity: -3,
  flags: ['admin', 'loading', 'stale'],
  run(call) {
    const { args, host, reply } = call;
    const isOldForm = args.count === 3;
    const selectors = isOldForm ? [killFilter(call, 'ADDR', 2)] : parseKillFilters(call);
    const victims = [...host.sessions].filter((client) =>
      selectors.every((selects) => selects(client)),
    );
    if (!isOldForm) reply.integer(victims.length);
    else if (victims.length > 0) reply.ok();
    else refuse('ERR No such client');
    for (const { link } of victims) {
      if (link === call.session.link) link.end();
      else link.destroy();
    }
  },
};

function parseKillFilters(call: ServerCall): Selector[] {
  const { args } = call;
  if (args.count % 2 !== 0) refuse(SYNTAX_ERROR);
  const filters = new Map<string, Selector>([['SKIPME', (client) => client !== call.session]]);
  for (let at = 2; at < args.count; at += 2)
    filters.set(args.keyword(at), killFilter(call, args.keyword(at), at + 1));
  return [...filters.values()];
}

function killFilter(call: ServerCall, name: string, index: number): Selector {
  const { args } = call;
  const text = args.excerpt(index);
  switch (name) {
    case 'ID': {
      const id = integerIn(
        args,
        index,
        1,
        Number.POSITIVE_INFINITY,
        'ERR client-id should be greater than 0',
      );
      return (client) => client.id === id;
    }
    case 'MAXAGE': {
      const seconds = integerIn(
        args,
        index,
        1,
        Number.POSITIVE_INFINITY,
        'ERR maxage should be greater than 0',
      );
      return (client) => secondsSince(client.createdAtMs) >= seconds;
    }
    case 'TYPE':
      return ofKind(args, index);
    case 'ADDR':
      return (client) => client.link.address === text;
    case 'LADDR':
      return (client) => client.link.localAddress === text;
    case 'USER': {
      const user = call.host.users.get(args.text(index)) ?? refuse(`ERR No such user '${text}'`);
      return (client) => client.user === user;
    }
    case 'SKIPME':
      if (!/^(yes|no)$/i.test(text)) refuse(SYNTAX_ERROR);
      return (client) => client !== call.session || text.toLowerCase() === 'no';
    default:
      return refuse(SYNTAX_ERROR);
  }
}

export const clientListCommands = [info, list, kill];
