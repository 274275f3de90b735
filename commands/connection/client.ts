import { refuse, SYNTAX_ERROR } from '../../engine/arguments/errors.ts';
import type { ReplyMode } from '../../engine/session/modes.ts';
import type { ServerCall } from '../../engine/session/server-call.ts';
import type { Command, Flag } from '../../engine/table/command.ts';
import type { Request } from '../../protocol/request.ts';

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

const id: Command<ServerCall> = {
  name: 'client|id',
  summary: "Returns this connection's id.",
  arity: 2,
  flags: FLAGS,
  run: (call) => call.reply.integer(call.session.id),
};

const getname: Command<ServerCall> = {
  name: 'client|getname',
  summary: "Returns this connection's name.",
  arity: 2,
  flags: FLAGS,
  run: ({ reply, session: { name } }) => reply.value(name || null),
};

const setname: Command<ServerCall> = {
  name: 'client|setname',
  syntax: 'name',
  summary: 'Names this connection.',
  arity: 3,
  flags: FLAGS,
  run(call) {
    call.session.name = parseLabel(call.args, 2, 'Client names');
    call.reply.ok();
  },
};

const setinfo: Command<ServerCall> = {
  name: 'client|setinfo',
  syntax: '(LIB-NAME name | LIB-VER version)',
  summary: "Records the client library's name or version.",
  arity: 4,
  flags: FLAGS,
  run(call) {
    const { args } = call;
    const attribute = args.keyword(2);
    if (attribute === 'LIB-NAME') call.session.libraryName = parseLabel(args, 3, args.text(2));
    else if (attribute === 'LIB-VER')
      call.session.libraryVersion = parseLabel(args, 3, args.text(2));
    else refuse(`ERR Unrecognized option '${args.excerpt(2)}'`);
    call.reply.ok();
  },
};

const REPLY_MODES = new Map<string, ReplyMode>([
  ['ON', 'on'],
  ['OFF', 'off'],
  ['SKIP', 'skips next'],
]);

const replyCommand: Command<ServerCall> = {
  name: 'client|reply',
  syntax: '(ON | OFF | SKIP)',
  summary: 'Turns replies on or off, or skips the next one. Errors are left out too.',
  arity: 3,
  flags: [...FLAGS, 'no_multi'],
  run(call) {
    const mode = REPLY_MODES.get(call.args.keyword(2)) ?? refuse(SYNTAX_ERROR);
    call.session.editModes().setReplyMode(mode);
    // The new mode applies to this reply too.
    call.session.reply.ok();
  },
};

function switchCommand(
  name: string,
  mode: 'isNoTouch' | 'isNoEvict',
  summary: string,
): Command<ServerCall> {
  return {
    name,
    syntax: '(ON | OFF)',
    summary,
    arity: 3,
    flags: mode === 'isNoEvict' ? ['admin', ...FLAGS] : FLAGS,
    run(call) {
      const word = call.args.keyword(2);
      if (word !== 'ON' && word !== 'OFF') refuse(SYNTAX_ERROR);
      call.session.editModes()[mode] = word === 'ON';
      call.reply.ok();
    },
  };
}

export const ownClientCommands = [
  id,
  getname,
  setname,
  setinfo,
  replyCommand,
  switchCommand(
    'client|no-touch',
    'isNoTouch',
    "Keeps this client's commands, but for TOUCH, from resetting a key's idle time.",
  ),
  switchCommand(
    'client|no-evict',
    'isNoEvict',
    'Makes this client one of the last to be dropped when there are too many unread replies.',
  ),
];
