import type { Request } from '../../protocol/request.ts';
import type { Command, Group } from './command.ts';

const LONGEST_NAME_BYTES = 32;
const SLOTS = 512;

/** A command as dispatch wants it: one shape for all, with its flags unpacked. */
export class Registered {
  readonly subcommands = new NameIndex();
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

/** Finds a command by the bytes of its name, in any letter case, without making a string. */
class NameIndex {
  readonly all: Registered[] = [];
  /** Open addressing: a Map's lookup would cost as much as the rest of the dispatch. */
  private slots: ({ name: Buffer; command: Registered } | undefined)[] = [];

  add(word: string, command: Registered): void {
    const name = Buffer.from(word);
    if (this.all.length === 0) this.slots = Array(SLOTS).fill(undefined);
    let slot = hashName(name, 0, name.length);
    while (this.slots[slot]) slot = (slot + 1) % SLOTS;
    this.slots[slot] = { name, command };
    this.all.push(command);
  }

  find(bytes: Uint8Array, start: number, end: number): Registered | undefined {
    if (end - start > LONGEST_NAME_BYTES) return undefined;
    for (let slot = hashName(bytes, start, end); ; slot = (slot + 1) % SLOTS) {
      const found = this.slots[slot];
      if (!found || spells(found.name, bytes, start, end)) return found?.command;
    }
  }
}

function spells(name: Buffer, bytes: Uint8Array, start: number, end: number): boolean {
  if (name.length !== end - start) return false;
  for (let at = start; at < end; at++) if (lowerCase(bytes[at]) !== name[at - start]) return false;
  return true;
}

function lowerCase(byte: number): number {
  return byte >= 0x41 && byte <= 0x5a ? byte | 0x20 : byte;
}

function hashName(bytes: Uint8Array, start: number, end: number): number {
  let hash = 0;
  for (let at = start; at < end; at++) hash = (31 * hash + (bytes[at] | 0x20)) & (SLOTS - 1);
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
