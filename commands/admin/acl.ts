import { randomBytes } from 'node:crypto';
import { denialOf, explain } from '../../engine/access/checks.ts';
import { RuleError } from '../../engine/access/permissions.ts';
import { DEFAULT_USER, lineOf } from '../../engine/access/users.ts';
import { integerIn, NOT_AN_INTEGER, refuse, wrongArity } from '../../engine/arguments/errors.ts';
import { isStillAllowed } from '../../engine/session/denials.ts';
import type { ServerCall } from '../../engine/session/server-call.ts';
import { CATEGORIES, type Category } from '../../engine/table/categories.ts';
import type { Command, Flag } from '../../engine/table/command.ts';
import { container } from '../../engine/table/container.ts';
import { Request } from '../../protocol/request.ts';

const OPEN: Flag[] = ['loading', 'stale'];
const ADMIN: Flag[] = ['admin', ...OPEN];
const MAX_RULES = 4096;
const DEFAULT_LOG_ENTRIES = 10;

/** Call after any change to the users. */
function closeDisallowed({ host, session: { link } }: ServerCall): void {
  for (const client of [...host.sessions]) {
    if (client.origin.isAccepted || isStillAllowed(client)) continue;
    if (client.link === link) link.end();
    else client.link.destroy();
  }
}

const setuser: Command<ServerCall> = {
  name: 'acl|setuser',
  syntax: 'username [rule...]',
  summary: 'Creates or changes a user. It applies all of the rules, or none.',
  arity: -3,
  flags: ADMIN,
  hasSecrets: true,
  run(call) {
    const { args, host, reply } = call;
    if (args.count > 3 + MAX_RULES) refuse(`ERR ACL SETUSER takes at most ${MAX_RULES} rules`);
    try {
      host.users.change(args.text(2), args.texts(3));
    } catch (error) {
      if (!(error instanceof RuleError)) throw error;
      refuse(`ERR Error in ACL SETUSER modifier '${error.rule.slice(0, 128)}': ${error.message}`);
    }
    reply.ok();
    closeDisallowed(call);
  },
};

const deluser: Command<ServerCall> = {
  name: 'acl|deluser',
  syntax: 'username...',
  summary: 'Deletes users, and closes their connections. Returns how many there were.',
  arity: -3,
  flags: ADMIN,
  run(call) {
    const { args, host, reply } = call;
    const names = args.texts(2);
    if (names.includes(DEFAULT_USER)) refuse("ERR The 'default' user cannot be removed");
    reply.integer(names.filter((name) => host.users.delete(name)).length);
    closeDisallowed(call);
  },
};

const getuser: Command<ServerCall> = {
  name: 'acl|getuser',
  syntax: 'username',
  summary: "Returns a user's flags, password hashes and permissions.",
  arity: 3,
  flags: ADMIN,
  run({ args, host, reply }) {
    const permissions = host.users.get(args.text(2))?.permissions;
    if (!permissions) return reply.null();
    return reply.value({
      flags: new Set(permissions.flags),
      passwords: [...permissions.hashes],
      commands: permissions.commandText,
      keys: permissions.keyRules.join(' '),
      channels: permissions.channelRules.join(' '),
      selectors: [],
    });
  },
};

const list: Command<ServerCall> = {
  name: 'acl|list',
  summary: 'Returns each user, as a line of an ACL file.',
  arity: 2,
  flags: ADMIN,
  run: ({ host, reply }) => reply.value(host.users.all.map(lineOf)),
};

const users: Command<ServerCall> = {
  name: 'acl|users',
  summary: "Returns the users' names.",
  arity: 2,
  flags: ADMIN,
  run: ({ host, reply }) => reply.value(host.users.all.map(({ name }) => name)),
};

const whoami: Command<ServerCall> = {
  name: 'acl|whoami',
  summary: "Returns the name of this connection's user.",
  arity: 2,
  flags: OPEN,
  run: ({ reply, session: { user } }) => reply.bulkText(user.name),
};

const cat: Command<ServerCall> = {
  name: 'acl|cat',
  syntax: '[category]',
  summary: 'Returns the categories, or the commands in one.',
  arity: -2,
  flags: OPEN,
  run({ args, host, reply }) {
    if (args.count > 3) refuse(wrongArity('acl|cat'));
    if (args.count === 2) return reply.value(CATEGORIES);
    const category = args.excerpt(2).toLowerCase() as Category;
    if (!CATEGORIES.includes(category)) refuse(`ERR Unknown category '${args.excerpt(2)}'`);
    const members = host.commands.all.filter(({ categories }) => categories.includes(category));
    return reply.value(members.map(({ name }) => name));
  },
};

const dryrun: Command<ServerCall> = {
  name: 'acl|dryrun',
  syntax: 'username command [argument...]',
  summary: 'Returns OK if the user may make this call, and otherwise the reason. It runs nothing.',
  arity: -4,
  flags: ADMIN,
  hasSecrets: true,
  run({ args, host, reply }) {
    const user = host.users.get(args.text(2)) ?? refuse(`ERR User '${args.excerpt(2)}' not found`);
    const call = Object.assign(new Request(), {
      bytes: args.bytes,
      bounds: args.bounds.subarray(2 * 3),
      count: args.count - 3,
    });
    const entry = host.commands.find(call) ?? refuse(`ERR Command '${call.excerpt(0)}' not found`);
    if (!entry.accepts(call.count)) refuse(wrongArity(entry.name));
    const denial = denialOf(user.permissions, entry, call);
    if (denial) reply.bulkText(explain(denial, user.name, true));
    else reply.ok();
  },
};

const log: Command<ServerCall> = {
  name: 'acl|log',
  syntax: '[count:int | RESET]',
  summary: 'Returns the latest denials and failed logins, 10 by default, or clears them.',
  arity: -2,
  flags: ADMIN,
  run({ args, host: { accessLog }, reply }) {
    if (args.count > 3) refuse(wrongArity('acl|log'));
    if (args.count === 3 && args.keyword(2) === 'RESET') {
      accessLog.clear();
      return reply.ok();
    }
    const count =
      args.count === 3 ? (args.integer(2) ?? refuse(NOT_AN_INTEGER)) : DEFAULT_LOG_ENTRIES;
    return reply.value(accessLog.newest(Math.max(0, count)));
  },
};

const genpass: Command<ServerCall> = {
  name: 'acl|genpass',
  syntax: '[bits:int]',
  summary: 'Returns a random password in hexadecimal, of 256 bits by default.',
  arity: -2,
  flags: OPEN,
  run({ args, reply }) {
    if (args.count > 3) refuse(wrongArity('acl|genpass'));
    const error =
      'ERR ACL GENPASS argument must be the number of bits for the output password, a positive number up to 4096';
    const digits = Math.ceil((args.count === 3 ? integerIn(args, 2, 1, 4096, error) : 256) / 4);
    reply.bulkText(randomBytes(digits).toString('hex').slice(0, digits));
  },
};

const load: Command<ServerCall> = {
  name: 'acl|load',
  summary: 'Replaces the users with those of the aclfile, unless it has an error.',
  arity: 2,
  flags: ADMIN,
  run(call) {
    call.host.config.loadUsers();
    call.reply.ok();
    closeDisallowed(call);
  },
};

const save: Command<ServerCall> = {
  name: 'acl|save',
  summary: 'Writes the users to the aclfile.',
  arity: 2,
  flags: ADMIN,
  run({ host, reply }) {
    host.config.saveUsers();
    reply.ok();
  },
};

export const aclCommands = container('acl', 'Manages users and their permissions.', [
  setuser,
  deluser,
  getuser,
  list,
  users,
  whoami,
  cat,
  dryrun,
  log,
  genpass,
  load,
  save,
]);
