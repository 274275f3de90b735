import type { Request } from '../../protocol/request.ts';
import type { Command, Group } from './command.ts';
import { NameIndex } from './name-index.ts';

/** A command as dispatch wants it: one shape for all, with its flags unpacked. */
export class Registered {
  readonly subcommands = new NameIndex<Registered>();
  readonly run: Command['run'];
  readonly name: string;
  readonly arity: number;
  readonly isWrite: boolean;
  readonly needsFreshData: boolean;
  readonly takesRuns: boolean;

  constructor(
    readonly command: Command,
    readonly group: Group,
    readonly number: number,
  ) {
    this.run = command.run;
    this.name = command.name;
    this.arity = command.arity;
    this.isWrite = command.flags.includes('write');
    this.needsFreshData = !command.flags.includes('stale');
    this.takesRuns = command.takesRuns ?? false;
  }

  accepts(wordCount: number): boolean {
    return this.arity < 0 ? wordCount >= -this.arity : wordCount === this.arity;
  }
}

export class Registry {
  /** Subcommands included, by number. */
  readonly all: Registered[] = [];
  private readonly index = new NameIndex<Registered>();

  /** A subcommand comes after its container. */
  constructor(readonly groups: readonly Group[]) {
    for (const group of groups) {
      for (const command of group.commands) {
        const registered = new Registered(command, group, this.all.length);
        const [word, subword] = command.name.split('|');
        if (subword) (this.named(word) as Registered).subcommands.add(subword, registered);
        else this.index.add(word, registered);
        this.all.push(registered);
      }
    }
  }

  get topLevel(): readonly Registered[] {
    return this.index.all;
  }

  named(name: string): Registered | undefined {
    const lower = name.toLowerCase();
    return this.all.find((command) => command.name === lower);
  }

  /** The command whose name is at `index`: its subcommand, if it has the one that follows. */
  find(args: Request, index = 0): Registered | undefined {
    const command = this.index.find(args, index);
    if (!command || command.subcommands.all.length === 0 || index + 1 === args.count)
      return command;
    return command.subcommands.find(args, index + 1) ?? command;
  }
}
