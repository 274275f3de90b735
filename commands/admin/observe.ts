import { integerIn, refuse, wrongArity } from '../../engine/arguments/errors.ts';
import type { ServerCall } from '../../engine/session/server-call.ts';
import type { Command, Flag } from '../../engine/table/command.ts';
import { container } from '../../engine/table/container.ts';
import type { InfoFields } from '../../protocol/fields.ts';
import { MODULES } from '../connection/handshake.ts';

const ADMIN: Flag[] = ['admin', 'loading', 'stale'];
const DEFAULT_SLOWLOG_ENTRIES = 10;

const info: Command<ServerCall> = {
  name: 'info',
  syntax: '[section...]',
  summary: 'Reports on the server. Command statistics come with "all" or "commandstats".',
  arity: -1,
  flags: ['loading', 'stale'],
  categories: ['dangerous'],
  run({ args, host, reply }) {
    const wanted = new Set(
      args.count > 1 ? args.texts(1).map((name) => name.toLowerCase()) : ['default'],
    );
    const isWanted = (name: string): boolean =>
      [name, 'all', 'everything'].some((section) => wanted.has(section)) ||
      (wanted.has('default') && name !== 'commandstats') ||
      (wanted.has('modules') && name === 'bf');
    const sections = Object.entries(host.info).filter(([title]) => isWanted(title.toLowerCase()));
    reply.verbatim(sections.map(([title, fields]) => formatSection(title, fields())).join('\r\n'));
  },
};

function formatSection(title: string, fields: InfoFields): string {
  const lines = Object.entries(fields)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${name}:${String(value).replace(/[\r\n]/g, ' ')}\r\n`);
  return `# ${title}\r\n${lines.join('')}`;
}

const time: Command<ServerCall> = {
  name: 'time',
  summary: "Returns the server's clock, as seconds and microseconds.",
  arity: 1,
  flags: ['loading', 'stale', 'fast'],
  run({ reply, store }) {
    const nowMs = store.nowMs();
    reply.value([String(Math.floor(nowMs / 1000)), String((nowMs % 1000) * 1000)]);
  },
};

const monitor: Command<ServerCall> = {
  name: 'monitor',
  summary: 'Streams every command that the server runs.',
  arity: 1,
  flags: ADMIN,
  run(call) {
    if (call.session.isInExec) refuse("ERR MONITOR isn't allowed for DENY BLOCKING client");
    if (call.session.isStreamed) refuse('ERR this connection is already streaming');
    call.host.monitors.add(call.session);
    call.session.stream = { command: 'monitor' };
    call.reply.ok();
  },
};

const slowlogCommands = container<ServerCall>('slowlog', 'Reports the commands that ran longest.', [
  {
    name: 'slowlog|get',
    syntax: '[count:int]',
    summary: 'Returns the latest entries: 10 by default, and all for -1.',
    arity: -2,
    flags: ADMIN,
    run({ args, host, reply }) {
      if (args.count > 3) refuse(wrongArity('slowlog|get'));
      const error = 'ERR count should be greater than or equal to -1';
      const count =
        args.count === 3
          ? integerIn(args, 2, -1, Number.POSITIVE_INFINITY, error)
          : DEFAULT_SLOWLOG_ENTRIES;
      reply.value(host.slowLog.newest(count < 0 ? Number.POSITIVE_INFINITY : count));
    },
  },
  {
    name: 'slowlog|len',
    summary: 'Returns how many entries there are.',
    arity: 2,
    flags: ADMIN,
    run: ({ host, reply }) => reply.integer(host.slowLog.length),
  },
  {
    name: 'slowlog|reset',
    summary: 'Clears the entries.',
    arity: 2,
    flags: ADMIN,
    run({ host, reply }) {
      host.slowLog.clear();
      reply.ok();
    },
  },
]);

const moduleCommands = container('module', 'Tells clients that the filter commands are here.', [
  {
    name: 'module|list',
    summary: 'Returns one module, bf, with the RedisBloom version that the commands follow.',
    arity: 2,
    flags: ADMIN,
    run: ({ reply }) => reply.value(MODULES),
  },
]);

export const observeCommands = [info, time, monitor, ...slowlogCommands, ...moduleCommands];
