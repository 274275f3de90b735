// One user's passwords and permissions, in Redis's ACL notation.

import { createHash, timingSafeEqual } from 'node:crypto';
import { parsePartKey } from '../../filters/parts/names.ts';
import { compileGlob, MAX_PATTERN_BYTES } from '../arguments/glob.ts';
import { CATEGORIES, type Category, LEASE_CATEGORIES } from '../table/categories.ts';
import type { CommandEntry, Registry } from '../table/registry.ts';

/** The most passwords, the most key patterns, and the most channel patterns of one user. */
const MAX_LISTED = 1024;

/** What a command needs of a key, as bits. With neither bit, any pattern that matches will do. */
export const Access = { either: 0, read: 1, write: 2, both: 3 } as const;
const KEY_PREFIXES = ['', '%R~', '%W~', '~'];

const ALIASES = new Map([
  ['allkeys', '~*'],
  ['allchannels', '&*'],
  ['allcommands', '+@all'],
  ['nocommands', '-@all'],
]);

interface Pattern {
  readonly matches: (text: string) => boolean;
  readonly access: number;
}

/** A rule cannot be applied. The message names the cause. */
export class RuleError extends Error {
  constructor(
    readonly rule: string,
    cause: string,
  ) {
    super(cause);
  }
}

export function hashOf(password: string): string {
  return createHash('sha256').update(password, 'latin1').digest('hex');
}

/** It never changes once `with` has returned it, so a list of rules applies whole or not at all. */
export class Permissions {
  isEnabled = false;
  needsNoPassword = false;
  mayLease = false;
  /** It has every command, key and channel, so that dispatch need check nothing. */
  isUnrestricted = false;
  hasAllKeys = false;
  readonly hashes = new Set<string>();
  private readonly keys = new Map<string, Pattern>();
  private readonly channels = new Map<string, Pattern>();
  /** By command number. */
  private readonly allowed: Uint8Array;
  /** The rules that led to `allowed`, to be shown and saved. */
  private commandRules = ['-@all'];

  constructor(
    private readonly commands: Registry,
    private readonly startsWithAllChannels: boolean,
  ) {
    this.allowed = new Uint8Array(commands.all.length);
    if (startsWithAllChannels) this.apply('&*');
  }

  /** Throws RuleError. */
  with(rules: readonly string[]): Permissions {
    const next = new Permissions(this.commands, this.startsWithAllChannels);
    for (const rule of ['resetchannels', ...this.rules, ...rules]) next.apply(rule);
    next.hasAllKeys = next.keys.get('*')?.access === Access.both;
    next.isUnrestricted = next.hasAllKeys && next.channels.has('*') && !next.allowed.includes(0);
    return next;
  }

  /** Rules that would make the same permissions. */
  get rules(): string[] {
    return [
      ...this.flags,
      ...[...this.hashes].map((hash) => `#${hash}`),
      ...this.keyRules,
      ...(this.channels.has('*') ? [] : ['resetchannels']),
      ...this.channelRules,
      ...this.commandRules,
    ];
  }

  get flags(): string[] {
    const passwordFlags = this.needsNoPassword ? ['nopass'] : [];
    return [this.isEnabled ? 'on' : 'off', ...passwordFlags, 'sanitize-payload'];
  }

  get keyRules(): string[] {
    return [...this.keys].map(([pattern, { access }]) => KEY_PREFIXES[access] + pattern);
  }

  get channelRules(): string[] {
    return [...this.channels.keys()].map((pattern) => `&${pattern}`);
  }

  get commandText(): string {
    return this.commandRules.join(' ');
  }

  /** Takes the same time whichever password it is, and however much of one is right. */
  accepts(password: string): boolean {
    const given = Buffer.from(hashOf(password));
    const matching = [...this.hashes].filter((hash) => timingSafeEqual(given, Buffer.from(hash)));
    return this.isEnabled && (this.needsNoPassword || matching.length > 0);
  }

  mayRun({ number }: CommandEntry): boolean {
    return this.allowed[number] === 1;
  }

  /** A part goes by the key of its filter. */
  mayUseKey(name: string, needed: number): boolean {
    const key = parsePartKey(name)?.key ?? name;
    for (const { access, matches } of this.keys.values())
      if ((access & needed) === needed && matches(key)) return true;
    return false;
  }

  mayUseChannel(channel: string): boolean {
    return [...this.channels.values()].some(({ matches }) => matches(channel));
  }

  private apply(rule: string): void {
    const text = ALIASES.get(rule.toLowerCase()) ?? rule;
    const cause = this.tryToApply(text);
    if (cause !== undefined) throw new RuleError(rule, cause);
    if (Math.max(this.hashes.size, this.keys.size, this.channels.size) > MAX_LISTED)
      throw new RuleError(rule, `A user is limited to ${MAX_LISTED} of these`);
  }

  /** Each of these returns what is wrong with its rule, if anything. */
  private tryToApply(rule: string): string | undefined {
    const [sign, rest] = [rule.slice(0, 1), rule.slice(1)];
    if (sign === '>' || sign === '<') return this.applyHash(hashOf(rest), sign === '>');
    if (sign === '#' || sign === '!') return this.applyHash(rest, sign === '#');
    if (sign === '+' || sign === '-') return this.applyCommand(rest.toLowerCase(), sign);
    if (sign === '&') return addPattern(this.channels, rest, Access.both, 'channels');
    if (sign === '(') return 'Selectors are not supported: give each set of permissions a user';
    const [prefix, letters = 'RW'] = /^(?:%(R|W|RW|WR))?~/i.exec(rule) ?? [];
    if (prefix === undefined) return this.applyWord(rule.toLowerCase());
    const access = (/r/i.test(letters) ? Access.read : 0) | (/w/i.test(letters) ? Access.write : 0);
    return addPattern(this.keys, rule.slice(prefix.length), access, 'keys');
  }

  private applyWord(word: string): string | undefined {
    if (word === 'on' || word === 'off') {
      this.isEnabled = word === 'on';
    } else if (word === 'nopass' || word === 'resetpass') {
      this.needsNoPassword = word === 'nopass';
      this.hashes.clear();
    } else if (word === 'resetkeys' || word === 'resetchannels') {
      (word === 'resetkeys' ? this.keys : this.channels).clear();
    } else if (word === 'reset') {
      for (const rule of ['off', 'resetpass', 'resetkeys', 'resetchannels', '-@all'])
        this.apply(rule);
      if (this.startsWithAllChannels) this.apply('&*');
    } else if (word === 'skip-sanitize-payload') {
      return 'Payloads are always checked';
    } else if (word !== 'sanitize-payload' && word !== 'clearselectors') {
      // Those two ask for what is always so.
      return 'Syntax error';
    }
    return undefined;
  }

  private applyHash(hash: string, adds: boolean): string | undefined {
    if (!/^[0-9a-f]{64}$/.test(hash))
      return 'The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters';
    if (adds) {
      this.hashes.add(hash);
      this.needsNoPassword = false;
    } else if (!this.hashes.delete(hash)) {
      return 'The password you are trying to remove from the user does not exist';
    }
    return undefined;
  }

  private applyCommand(name: string, sign: string): string | undefined {
    const entries = commandsNamed(this.commands, name);
    if (typeof entries === 'string') return entries;
    for (const { number } of entries) this.allowed[number] = Number(sign === '+');
    if (name === '@all' || LEASE_CATEGORIES.some((category) => name === `@${category}`))
      this.mayLease = sign === '+';
    const isOverruled = (rule: string): boolean =>
      name === '@all' || rule.slice(1) === name || rule.startsWith(`${name}|`, 1);
    this.commandRules = [...this.commandRules.filter((rule) => !isOverruled(rule)), sign + name];
    return undefined;
  }
}

/** The commands that a name or an @category stands for, or else what is wrong with it. */
function commandsNamed(commands: Registry, name: string): readonly CommandEntry[] | string {
  if (name === '@all') return commands.all;
  const category = name.slice(1) as Category;
  if (name[0] === '@' && CATEGORIES.includes(category))
    return commands.all.filter(({ categories }) => categories.includes(category));
  const command = commands.named(name);
  if (command) return [command, ...command.subcommands.all];
  return commands.named(name.split('|')[0])?.subcommands.all.length === 0
    ? "Allowing a command's first argument alone is not supported"
    : 'Unknown command or category name in ACL';
}

function addPattern(
  patterns: Map<string, Pattern>,
  pattern: string,
  access: number,
  kind: 'keys' | 'channels',
): string | undefined {
  if (/[ \t-\r\0]/.test(pattern)) return 'Syntax error';
  if (pattern.length > MAX_PATTERN_BYTES)
    return `A pattern is limited to ${MAX_PATTERN_BYTES} bytes`;
  if (pattern === '*' && access === Access.both) patterns.clear();
  else if (patterns.get('*')?.access === Access.both)
    return `Adding a pattern after the * pattern (or the 'all${kind}' flag) is not valid and does not have any effect. Try 'reset${kind}' to start with an empty list of ${kind === 'keys' ? 'patterns' : kind}`;
  patterns.set(pattern, {
    matches: compileGlob(pattern),
    access: access | (patterns.get(pattern)?.access ?? 0),
  });
  return undefined;
}
