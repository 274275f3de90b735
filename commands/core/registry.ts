import type { Request } from '../../protocol/request.ts';
import type { Command, Group } from './command.ts';

const LONGEST_NAME_BYTES = 32;

/** A command as dispatch wants it: one shape for all, with its flags unpacked. */
export class Registered {
  readonly subcommands = new NameIndex();
  readonly run: Command['run'];
  readonly name: string;
  readonly arity: number;
  readonly isWrite: boolean;
  readonly isRead: boolean;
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
    this.isRead = command.flags.includes('readonly');
    this.takesRuns = command.takesRuns ?? false;
  }

  accepts(wordCount: number): boolean {
    return this.arity < 0 ? wordCount >= -this.arity : wordCount === this.arity;
  }
}

/** Finds a command by the bytes of its name, in any letter case, without making a string. */
class NameIndex {
  readonly all: Registered[] = [];
  private readonly byHash = new Map<number, { name: Buffer; command: Registered }>();

  add(word: string, command: Registered): void {
    const name = Buffer.from(word);
    const hash = hashName(name, 0, name.length);
    if (this.byHash.has(hash))
      throw new Error(`the command name ${command.name} collides with another`);
    this.byHash.set(hash, { name, command });
    this.all.push(command);
  }

  find(bytes: Uint8Array, start: number, end: number): Registered | undefined {
    if (end - start > LONGEST_NAME_BYTES) return undefined;
    const found = this.byHash.get(hashName(bytes, start, end));
    if (found?.name.length !== end - start) return undefined;
    const { name } = found;
    for (let at = start; at < end; at++)
      if (lowerCase(bytes[at]) !== name[at - start]) return undefined;
    return found.command;
  }
}

function lowerCase(byte: number): number {
  return byte >= 0x41 && byte <= 0x5a ? byte | 0x20 : byte;
}

function hashName(bytes: Uint8Array, start: number, end: number): number {
  let hash = 0;
  for (let at = start; at < end; at++)
    hash = (Math.imul(hash, 31) + (bytes[at] | 0x20)) & 0x3fffffff;
  return hash;
}

export class Registry {
  /** Subcommands included, by number. */
  readonly all: Registered[] = [];
  private readonly index = new NameIndex();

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
    const command = this.index.find(args.bytes, args.start(index), args.end(index));
    if (!command || command.subcommands.all.length === 0 || index + 1 === args.count)
      return command;
    return (
      command.subcommands.find(args.bytes, args.start(index + 1), args.end(index + 1)) ?? command
    );
  }
}
