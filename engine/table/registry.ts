import type { Request } from '../../protocol/request.ts';
import type { PartedForm } from '../parts/form.ts';
import { type Category, categoriesOf } from './categories.ts';
import type { Command, Group } from './command.ts';
import { NameIndex } from './name-index.ts';

/** A command prepared for dispatch: every entry has the same fields, and its flags are booleans. */
export class CommandEntry {
  readonly subcommands = new NameIndex<CommandEntry>();
  readonly run: Command['run'];
  readonly name: string;
  readonly arity: number;
  readonly categories: readonly Category[];
  readonly keys: Command['keys'];
  readonly channels: Command['channels'];
  readonly isWrite: boolean;
  readonly needsFreshData: boolean;
  readonly isLong: Command['isLong'];
  readonly mergedCalls: Command['mergedCalls'];
  readonly batch: Command['batch'];
  readonly prepare: Command['prepare'];
  readonly withParts: Command['withParts'];
  readonly comesToParts: PartedForm['takes'];
  /** Whether a call may need a claim on heads even though its database has none. */
  readonly reachesHeads: boolean;
  /** Stands in for it in the calls that `Command.onlyReads` picks. */
  readonly readingForm: CommandEntry | undefined;

  constructor(
    readonly command: Command,
    readonly group: Group,
    readonly number: number,
  ) {
    this.run = command.run;
    this.name = command.name;
    this.arity = command.arity;
    this.categories = categoriesOf(command, group);
    this.keys = command.keys;
    this.channels = command.channels;
    this.isWrite = command.flags.includes('write');
    this.needsFreshData = !command.flags.includes('stale');
    this.isLong = command.isLong;
    this.mergedCalls = command.mergedCalls;
    this.batch = command.batch;
    this.prepare = command.prepare;
    this.withParts = command.withParts;
    this.comesToParts = typeof command.withParts === 'object' ? command.withParts.takes : undefined;
    this.reachesHeads =
      this.comesToParts !== undefined ||
      command.usesAllKeys === 'writes' ||
      !!command.keys?.crossesDatabases;
    this.readingForm =
      command.onlyReads &&
      new CommandEntry({ ...command, flags: ['readonly'], onlyReads: undefined }, group, number);
  }

  writesKeyAt(position: number): boolean {
    return this.isWrite && (this.keys?.written ?? position) === position;
  }

  accepts(argumentCount: number): boolean {
    return this.arity < 0 ? argumentCount >= -this.arity : argumentCount === this.arity;
  }
}

export class Registry {
  /** Subcommands included, by number. */
  readonly all: CommandEntry[] = [];
  private readonly index = new NameIndex<CommandEntry>();

  /** A subcommand comes after its container. */
  constructor(readonly groups: readonly Group[]) {
    for (const group of groups) {
      for (const command of group.commands) {
        const entry = new CommandEntry(command, group, this.all.length);
        const [name, subname] = command.name.split('|');
        if (subname) (this.named(name) as CommandEntry).subcommands.add(subname, entry);
        else this.index.add(name, entry);
        this.all.push(entry);
      }
    }
  }

  get topLevel(): readonly CommandEntry[] {
    return this.index.all;
  }

  named(name: string): CommandEntry | undefined {
    const lower = name.toLowerCase();
    return this.all.find((command) => command.name === lower);
  }

  /** The command named at argument `index`, or its subcommand if the next argument names one. */
  find(args: Request, index = 0): CommandEntry | undefined {
    const command = this.index.find(args, index);
    if (command?.readingForm && index === 0 && command.command.onlyReads?.(args))
      return command.readingForm;
    if (!command || command.subcommands.all.length === 0 || index + 1 === args.count)
      return command;
    return command.subcommands.find(args, index + 1) ?? command;
  }
}
