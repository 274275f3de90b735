import type { Registry } from '../table/registry.ts';
import { hashOf, Permissions, RuleError } from './permissions.ts';

export const DEFAULT_USER = 'default';
const MAX_USERS = 10_000;
const MAX_NAME_BYTES = 256;

/** Sessions keep their user, and so see each change to it at once. */
export interface User {
  readonly name: string;
  permissions: Permissions;
}

export interface UserSettings {
  requirepass: string;
  readonly 'acl-pubsub-default': string;
}

export class Users {
  readonly default: User;
  private readonly byName = new Map<string, User>();
  /** The `requirepass` that the default user was last given. */
  private appliedPassword: string;

  constructor(
    private readonly commands: Registry,
    private readonly settings: UserSettings,
  ) {
    this.default = { name: DEFAULT_USER, permissions: this.initialDefault() };
    this.byName.set(DEFAULT_USER, this.default);
    this.appliedPassword = settings.requirepass;
  }

  /** Whether a client is the default user without giving a password. */
  get isOpen(): boolean {
    const { isEnabled, needsNoPassword } = this.default.permissions;
    return isEnabled && needsNoPassword;
  }

  /** By name. */
  get all(): User[] {
    return [...this.byName.keys()].sort().map((name) => this.byName.get(name) as User);
  }

  get(name: string): User | undefined {
    return this.byName.get(name);
  }

  authenticate(name: string, password: string): User | undefined {
    const user = this.get(name);
    // Hashing for an unknown name too keeps the time from showing which names exist.
    return (user ?? this.default).permissions.accepts(password) ? user : undefined;
  }

  /** The permissions of a new user with these rules. Throws RuleError. */
  define(name: string, rules: readonly string[]): Permissions {
    if (!/^[^ \t-\r\0]+$/.test(name) || name.length > MAX_NAME_BYTES)
      throw new RuleError(name, `A name has 1 to ${MAX_NAME_BYTES} bytes, and no spaces or zeros`);
    const hasAllChannels = this.settings['acl-pubsub-default'] === 'allchannels';
    return new Permissions(this.commands, hasAllChannels).with(rules);
  }

  /** Creates or changes a user. Throws RuleError. */
  change(name: string, rules: readonly string[]): void {
    const user = this.get(name);
    if (!user && this.byName.size >= MAX_USERS)
      throw new RuleError(name, `There can be at most ${MAX_USERS} users`);
    this.put(name, user ? user.permissions.with(rules) : this.define(name, rules));
  }

  delete(name: string): boolean {
    return this.byName.delete(name);
  }

  /** Unless they include the default user, it has every permission, and `requirepass`. */
  replaceAll(defined: ReadonlyMap<string, Permissions>): void {
    for (const name of this.byName.keys())
      if (!defined.has(name) && name !== DEFAULT_USER) this.delete(name);
    for (const [name, permissions] of defined) this.put(name, permissions);
    if (!defined.has(DEFAULT_USER)) this.default.permissions = this.initialDefault();
  }

  applySettings(): void {
    if (this.settings.requirepass === this.appliedPassword) return;
    this.appliedPassword = this.settings.requirepass;
    this.change(DEFAULT_USER, this.passwordRules);
  }

  /** The default user, as `requirepass` alone would make it. */
  initialDefault(): Permissions {
    return this.define(DEFAULT_USER, ['on', ...this.passwordRules, '~*', '&*', '+@all']);
  }

  private get passwordRules(): string[] {
    const { requirepass } = this.settings;
    return requirepass === '' ? ['nopass'] : ['resetpass', `>${requirepass}`];
  }

  private put(name: string, permissions: Permissions): void {
    this.byName.set(name, Object.assign(this.get(name) ?? { name }, { permissions }));
    // A password that has been taken away must not come back with CONFIG REWRITE and a restart.
    if (name === DEFAULT_USER && !permissions.hashes.has(hashOf(this.settings.requirepass))) {
      this.settings.requirepass = '';
      this.appliedPassword = '';
    }
  }
}

export function lineOf({ name, permissions }: User): string {
  return ['user', name, ...permissions.rules].join(' ');
}
