import { refuse, SYNTAX_ERROR } from '../../engine/arguments/errors.ts';
import { compileGlob } from '../../engine/arguments/glob.ts';
import type { ServerCall } from '../../engine/session/server-call.ts';
import type { Command, Flag } from '../../engine/table/command.ts';
import { container } from '../../engine/table/container.ts';

const FLAGS: Flag[] = ['admin', 'loading', 'stale'];
const MAX_ARGUMENTS = 1024;

const get: Command<ServerCall> = {
  name: 'config|get',
  syntax: 'pattern:pattern...',
  summary: 'Returns the settings whose names match.',
  arity: -3,
  flags: FLAGS,
  run({ args, host, reply }) {
    if (args.count > MAX_ARGUMENTS) refuse(`ERR CONFIG takes at most ${MAX_ARGUMENTS} arguments`);
    const patterns = args.texts(2).map((pattern) => compileGlob(pattern.toLowerCase()));
    reply.value(
      Object.fromEntries(
        host.config.list().filter(([name]) => patterns.some((matches) => matches(name))),
      ),
    );
  },
};

const set: Command<ServerCall> = {
  name: 'config|set',
  syntax: '(name value)...',
  summary: 'Changes settings: all of them, or none.',
  arity: -4,
  flags: FLAGS,
  hasSecrets: true,
  // It may take a snapshot, or change the server's role.
  usesAllKeys: 'reads',
  forecast({ args }, forecast) {
    forecast.hasEnded ||= args
      .texts(2)
      .some((name) => /^(maxmemory$|[bc]f-(?!strict))/i.test(name));
  },
  run({ args, host, reply, session: { isInExec } }) {
    if (args.count % 2 !== 0 || args.count > MAX_ARGUMENTS) refuse(SYNTAX_ERROR);
    const changes: [string, string][] = [];
    for (let at = 2; at < args.count; at += 2)
      changes.push([args.excerpt(at).toLowerCase(), args.text(at + 1)]);
    // Changing `appendonly` takes a snapshot or ends the log, and either would cut the transaction
    // in two.
    if (isInExec && changes.some(([name]) => name === 'appendonly')) {
      refuse('ERR appendonly cannot be changed inside a transaction');
    }
    host.config.change(changes);
    reply.ok();
  },
};

const rewrite: Command<ServerCall> = {
  name: 'config|rewrite',
  summary: 'Writes the current settings to the configuration file, keeping its comments.',
  arity: 2,
  flags: FLAGS,
  run({ host, reply }) {
    host.config.rewrite();
    reply.ok();
  },
};

const resetstat: Command<ServerCall> = {
  name: 'config|resetstat',
  summary: 'Clears the counters of INFO.',
  arity: 2,
  flags: FLAGS,
  run({ host, reply, store }) {
    host.stats.reset();
    store.expiredKeys = 0;
    reply.ok();
  },
};

export const configCommands = container('config', 'Reads and changes settings.', [
  get,
  set,
  rewrite,
  resetstat,
]);
