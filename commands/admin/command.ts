import { refuse } from '../../engine/arguments/errors.ts';
import { documentSyntax } from '../../engine/arguments/syntax.ts';
import type { ServerCall } from '../../engine/session/server-call.ts';
import type { Command, Flag } from '../../engine/table/command.ts';
import { container } from '../../engine/table/container.ts';
import type { KeyRange } from '../../engine/table/keys.ts';
import type { CommandEntry } from '../../engine/table/registry.ts';
import { Status, type Value } from '../../protocol/reply-writer.ts';

const FLAGS: Flag[] = ['loading', 'stale'];
const MAX_NAMES = 1024;

function statuses(texts: readonly string[]): Set<Value> {
  return new Set(texts.map((text) => new Status(text)));
}

function keySpec({ first, last, step = 1 }: KeyRange, isWrite: boolean): Value {
  return {
    flags: statuses([isWrite ? 'RW' : 'RO']),
    begin_search: { type: 'index', spec: { index: first } },
    find_keys: {
      type: 'range',
      spec: { lastkey: last < 0 ? last : last - first, keystep: step, limit: 0 },
    },
  };
}

function describe({ command, subcommands, isWrite, categories }: CommandEntry): Value {
  const { name, arity, flags, keys } = command;
  return [
    name,
    arity,
    statuses(flags),
    ...(keys ? [keys.first, keys.last, keys.step ?? 1] : [0, 0, 0]),
    statuses(categories.map((category) => `@${category}`)),
    new Set(),
    new Set(keys ? [keySpec(keys, isWrite)] : []),
    subcommands.all.map(describe),
  ];
}

function document(commands: readonly CommandEntry[]): Value {
  return Object.fromEntries(
    commands.map(({ command, group, subcommands }) => [
      command.name,
      {
        summary: command.summary,
        group: group.name,
        arguments: command.syntax ? documentSyntax(command.syntax) : undefined,
        subcommands: subcommands.all.length > 0 ? document(subcommands.all) : undefined,
      },
    ]),
  );
}

/** The commands named from argument 2 on, or all of them. */
function requested({ args, host }: ServerCall): readonly (CommandEntry | undefined)[] {
  if (args.count > 2 + MAX_NAMES) refuse(`ERR at most ${MAX_NAMES} commands can be named`);
  return args.count > 2
    ? args.texts(2).map((name) => host.commands.named(name))
    : host.commands.topLevel;
}

function replyWithInfo(call: ServerCall): void {
  call.reply.value(requested(call).map((command) => (command ? describe(command) : null)));
}

const count: Command<ServerCall> = {
  name: 'command|count',
  summary: 'Returns how many commands there are.',
  arity: 2,
  flags: FLAGS,
  run: ({ host, reply }) => reply.integer(host.commands.topLevel.length),
};

const list: Command<ServerCall> = {
  name: 'command|list',
  summary: 'Returns the name of each command.',
  arity: 2,
  flags: FLAGS,
  run: ({ host, reply }) => reply.value(host.commands.all.map(({ name }) => name)),
};

const info: Command<ServerCall> = {
  name: 'command|info',
  syntax: '[command...]',
  summary: "Returns commands' arity, flags and key positions.",
  arity: -2,
  flags: FLAGS,
  run: replyWithInfo,
};

const docs: Command<ServerCall> = {
  name: 'command|docs',
  syntax: '[command...]',
  summary: "Returns commands' summaries and arguments.",
  arity: -2,
  flags: FLAGS,
  run: (call) =>
    call.reply.value(document(requested(call).filter((command) => command !== undefined))),
};

const getkeys: Command<ServerCall> = {
  name: 'command|getkeys',
  syntax: 'command [argument...]',
  summary: 'Returns the keys in a command.',
  arity: -3,
  flags: FLAGS,
  run({ args, host, reply }) {
    const found = host.commands.find(args, 2) ?? refuse('ERR Invalid command specified');
    const keys = found.command.keys ?? refuse('ERR The command has no key arguments');
    if (!found.accepts(args.count - 2))
      refuse('ERR Invalid number of arguments specified for command');
    const range = args.texts(2).slice(keys.first, keys.last + 1 || undefined);
    reply.value(range.filter((_, index) => index % (keys.step ?? 1) === 0));
  },
};

export const commandCommands = container(
  'command',
  'Describes every command.',
  [count, list, info, docs, getkeys],
  {
    arity: -1,
    flags: FLAGS,
    run: replyWithInfo,
  },
).map((command): Command<ServerCall> => ({ ...command, categories: ['connection'] }));
