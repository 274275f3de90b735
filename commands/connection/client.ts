import type { Request } from '../../protocol/request.ts';
import { refuse } from '../core/arguments/errors.ts';
import type { Command, Flag } from '../core/dispatch/command.ts';

const MAX_LABEL_BYTES = 1024;
const FLAGS: Flag[] = ['loading', 'stale'];

/** A name that goes into CLIENT LIST, where a space or a line break could forge a field. */
export function parseLabel(args: Request, index: number, what: string): string {
  if (args.length(index) > MAX_LABEL_BYTES)
    refuse(`ERR ${what} cannot be longer than ${MAX_LABEL_BYTES} bytes.`);
  const label = args.text(index);
  return /^[!-~]*$/.test(label)
    ? label
    : refuse(`ERR ${what} cannot contain spaces, newlines or special characters.`);
}

const id: Command = {
  name: 'client|id',
  summary: "Returns this connection's id.",
  arity: 2,
  flags: FLAGS,
  run: (session) => session.reply.integer(session.id),
};

const getname: Command = {
  name: 'client|getname',
  summary: "Returns this connection's name.",
  arity: 2,
  flags: FLAGS,
  run: ({ reply, name }) => reply.value(name || null),
};

const setname: Command = {
  name: 'client|setname',
  syntax: 'name',
  summary: 'Names this connection.',
  arity: 3,
  flags: FLAGS,
  run(session) {
    session.name = parseLabel(session.args, 2, 'Client names');
    session.reply.ok();
  },
};

const setinfo: Command = {
  name: 'client|setinfo',
  syntax: '(LIB-NAME name | LIB-VER version)',
  summary: "Records the client library's name or version.",
  arity: 4,
  flags: FLAGS,
  run(session) {
    const { args } = session;
    const attribute = args.keyword(2);
    if (attribute === 'LIB-NAME') session.libraryName = parseLabel(args, 3, args.text(2));
    else if (attribute === 'LIB-VER') session.libraryVersion = parseLabel(args, 3, args.text(2));
    else refuse(`ERR Unrecognized option '${args.excerpt(2)}'`);
    session.reply.ok();
  },
};

export const ownClientCommands = [id, getname, setname, setinfo];
