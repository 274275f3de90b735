import { isPartKey } from '../../filters/parts/names.ts';
import { MAX_TEXT_BYTES } from '../../protocol/limits.ts';
import type { Request } from '../../protocol/request.ts';
import { Access } from '../access/permissions.ts';
import { type KeyRange, positionsIn } from '../table/keys.ts';
import type { CommandEntry } from '../table/registry.ts';
import type { Session } from './session.ts';

const CHANNEL = '__redis__:invalidate';
/** With more than this waiting, the client is told to forget everything. */
const MAX_PENDING_BYTES = 1024 * 1024;
const KEY_FRAMING_BYTES = 16;

export interface TrackingOptions {
  /** 0 for the client itself. */
  readonly redirectId: number;
  /** Undefined unless it wants to hear of keys whether or not it has read them. */
  readonly prefixes: readonly string[] | undefined;
  /** Whether it remembers reads only after CLIENT CACHING YES, or except after NO. */
  readonly choice: 'optin' | 'optout' | undefined;
  readonly ignoresOwnWrites: boolean;
}

/** One client that caches replies, and the invalidations that it has yet to be sent. */
export class Tracker {
  /** Its share of the tracking table. */
  readonly keys = new Set<string>();
  /** CLIENT CACHING is for the next command, or for all of a transaction. */
  caching: 'unset' | 'next' | 'now' = 'unset';
  isRedirectBroken = false;
  private pending: Set<string> | 'all' = new Set();
  private pendingBytes = 0;
  private wasInTransaction = false;

  constructor(
    readonly session: Session,
    public options: TrackingOptions,
    public receiver: Session,
  ) {}

  /** For CLIENT LIST. */
  get letters(): string {
    return `t${this.isRedirectBroken ? 'R' : ''}${this.options.prefixes ? 'B' : ''}`;
  }

  /** Returns whether CLIENT CACHING applies to the command. */
  beforeCommand(): boolean {
    if (this.caching === 'next' && !this.wasInTransaction) this.caching = 'now';
    else if (!this.session.transaction) this.caching = 'unset';
    this.wasInTransaction = this.session.transaction !== undefined;
    return this.caching === 'now';
  }

  noteCall({ command: { keys, flags } }: CommandEntry, args: Request): void {
    const { prefixes, choice } = this.options;
    if (!flags.includes('readonly')) return;
    this.dropFollowed(keys, args);
    if (prefixes) return;
    if (choice === (this.caching === 'unset' ? 'optin' : 'optout')) return;
    for (const at of positionsIn(keys, args))
      if (args.length(at) <= MAX_TEXT_BYTES)
        this.session.host.tracking.remember(this, args.text(at));
  }

  /** No message comes when a deadline passes, so no reply about such a filter may stay in a cache. */
  private dropFollowed(keys: KeyRange | undefined, args: Request): void {
    const { db, host } = this.session;
    for (const at of db.followed.size > 0 ? positionsIn(keys, args) : [])
      if (args.length(at) <= MAX_TEXT_BYTES && db.find(args, at)?.source)
        host.tracking.notify(this, args.text(at));
  }

  /** A broadcast must not reveal the names of keys that the user may not read. */
  wantsBroadcastOf(key: string): boolean {
    const isCovered = this.options.prefixes?.some((prefix) => key.startsWith(prefix)) ?? false;
    return (
      isCovered && !isPartKey(key) && this.session.user.permissions.mayUseKey(key, Access.read)
    );
  }

  /** Without a key, it is for all of them. */
  invalidate(key?: string): void {
    if (this.pending === 'all' || (key !== undefined && this.pending.has(key))) return;
    this.pendingBytes += KEY_FRAMING_BYTES + (key?.length ?? 0);
    if (key === undefined || this.pendingBytes > MAX_PENDING_BYTES) this.pending = 'all';
    else this.pending.add(key);
  }

  /** Call only between commands, or the message could land inside a reply. */
  deliver(): void {
    const { session, receiver, pending } = this;
    this.pending = new Set();
    this.pendingBytes = 0;
    if (!receiver.link.isOpen) {
      this.isRedirectBroken = true;
      if (session.output.protocol === 3)
        session.pushes.push(['tracking-redir-broken', this.options.redirectId]);
      session.link.push();
      return;
    }
    // Some clients read only the first key of a message, unless they asked for broadcasts.
    const keys = pending === 'all' ? [] : [...pending];
    const lists = this.options.prefixes ? [keys] : keys.map((key) => [key]);
    for (const list of pending === 'all' ? [null] : lists) {
      if (receiver.output.protocol === 3) receiver.pushes.push(['invalidate', list]);
      else if (receiver.kind === 'pubsub') receiver.pushes.push(['message', CHANNEL, list]);
    }
    receiver.link.push();
  }
}
