import { Status } from '../../protocol/reply-writer.ts';
import { refuse, wrongArity } from '../arguments/errors.ts';
import { displaySyntax } from '../arguments/syntax.ts';
import type { Call } from '../call/call.ts';
import type { Command } from './command.ts';

/** A command such as CONFIG, followed by its subcommands and a HELP that lists them. */
export function container<Context extends Call>(
  name: string,
  summary: string,
  subcommands: readonly Command<Context>[],
  own: Partial<Command<Context>> = {},
): Command<Context>[] {
  const help: Command = {
    name: `${name}|help`,
    summary: 'Lists these subcommands.',
    arity: 2,
    flags: ['loading', 'stale'],
    run: ({ reply }) =>
      reply.value(
        [`${name.toUpperCase()} subcommands:`, ...[...subcommands, help].flatMap(helpLines)].map(
          (line) => new Status(line),
        ),
      ),
  };
  const run = (): never => refuse(wrongArity(name));
  return [{ name, summary, arity: -2, flags: [], run, ...own }, ...subcommands, help];
}

function helpLines({ name, syntax = '', summary }: Command): string[] {
  return [`${name.split('|')[1].toUpperCase()} ${displaySyntax(syntax)}`.trim(), `    ${summary}`];
}
