import { DEFAULT_USER } from '../../engine/access/users.ts';
import { refuse, SYNTAX_ERROR } from '../../engine/arguments/errors.ts';
import { REDIS_VERSION, REDISBLOOM_VERSION } from '../../engine/session/host.ts';
import type { ServerCall } from '../../engine/session/server-call.ts';
import type { Command, Flag } from '../../engine/table/command.ts';
import type { Value } from '../../protocol/reply-writer.ts';
import { parseLabel } from './client.ts';

const FLAGS: Flag[] = ['loading', 'stale', 'fast', 'no_auth'];
export const MODULES: Value = [{ name: 'bf', ver: REDISBLOOM_VERSION, path: 'bloomery', args: [] }];

function authenticate(call: ServerCall, name: string, password: string): void {
  const { users, accessLog } = call.host;
  const user = users.authenticate(name, password);
  if (!user) {
    accessLog.add({ reason: 'auth', object: call.name.toUpperCase() }, name, call.session);
    refuse('WRONGPASS invalid username-password pair or user is disabled.');
  }
  // Otherwise it could keep what it receives as one user, and escape that user's deletion.
  if (user !== call.session.user && (call.session.stream || call.session.channels.size > 0))
    refuse('ERR a connection cannot change its user while it is subscribed or streaming');
  call.session.user = user;
  call.session.isAuthenticated = true;
}

const auth: Command<ServerCall> = {
  name: 'auth',
  syntax: '[username] password',
  summary: 'Authenticates as a user, or with only a password as "default".',
  arity: -2,
  flags: FLAGS,
  hasSecrets: true,
  run(call) {
    const { args, reply, host } = call;
    if (args.count > 3) refuse(SYNTAX_ERROR);
    if (args.count === 2 && host.users.default.permissions.needsNoPassword) {
      refuse(
        'ERR AUTH <password> called without any password configured for the default user. ' +
          'Are you sure your configuration is correct?',
      );
    }
    authenticate(call, args.count === 3 ? args.text(1) : DEFAULT_USER, args.text(args.count - 1));
    reply.ok();
  },
};

const hello: Command<ServerCall> = {
  name: 'hello',
  syntax: '[protover:int [AUTH username password] [SETNAME name]]',
  summary: 'Chooses RESP2 or RESP3, and describes the server.',
  arity: -1,
  flags: FLAGS,
  hasSecrets: true,
  run(call) {
    const { args, reply } = call;
    const protocol = args.count > 1 ? args.integer(1) : reply.protocol;
    if (protocol === undefined) refuse('ERR Protocol version is not an integer or out of range');
    if (protocol !== 2 && protocol !== 3) refuse('NOPROTO unsupported protocol version');
    const { credentials, name } = parseHelloOptions(call);
    if (credentials) authenticate(call, ...credentials);
    if (call.session.needsAuthentication) {
      refuse(
        'NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH ' +
          '<user> <pass> option can be used to authenticate the client and select the RESP protocol version at the same time',
      );
    }
    call.session.name = name ?? call.session.name;
    reply.protocol = protocol;
    call.session.output.protocol = protocol;
    reply.value({
      server: 'redis',
      version: REDIS_VERSION,
      proto: protocol,
      id: call.session.id,
      mode: call.host.cluster ? 'cluster' : 'standalone',
      role: call.host.replication.isReplica ? 'replica' : 'master',
      modules: MODULES,
    });
  },
};

function parseHelloOptions({ args }: ServerCall): {
  credentials?: [string, string];
  name?: string;
} {
  const options: ReturnType<typeof parseHelloOptions> = {};
  for (let at = 2; at < args.count; at++) {
    if (args.keyword(at) === 'AUTH' && at + 2 < args.count) {
      options.credentials = [args.text(++at), args.text(++at)];
    } else if (args.keyword(at) === 'SETNAME' && at + 1 < args.count) {
      options.name = parseLabel(args, ++at, 'Client names');
    } else {
      refuse(`ERR Syntax error in HELLO option '${args.excerpt(at)}'`);
    }
  }
  return options;
}

const reset: Command<ServerCall> = {
  name: 'reset',
  summary: 'Returns the connection to the state of a new one.',
  arity: 1,
  flags: FLAGS,
  isImmediate: true,
  run({ session, store, host: { users } }) {
    if (session.isStreamed) refuse('ERR can only reset normal client connections');
    session.release();
    session.db = store.databases[0];
    session.name = '';
    session.user = users.default;
    session.isAuthenticated = users.isOpen;
    session.reply.protocol = 2;
    session.reply.status('RESET');
  },
};

const quit: Command<ServerCall> = {
  name: 'quit',
  summary: 'Closes the connection once its replies are sent.',
  arity: -1,
  flags: FLAGS,
  isImmediate: true,
  run({ reply, session: { link } }) {
    reply.ok();
    link.end();
  },
};

export const handshakeCommands = [hello, auth, reset, quit];
