import type { Argument } from '../../protocol/command-writer.ts';
import { ReplyWriter } from '../../protocol/reply-writer.ts';
import { Request } from '../../protocol/request.ts';
import { UndoAccount } from '../../storage/frozen/undo-account.ts';
import type { Database } from '../../storage/keyspace/database.ts';
import type { Entry } from '../../storage/keyspace/entry.ts';
import type { Store } from '../../storage/keyspace/store.ts';
import type { Persistence } from '../../storage/persistence.ts';
import type { User } from '../access/users.ts';
import { refuse } from '../arguments/errors.ts';
import { Acknowledgements } from './acknowledgements.ts';
import type { CommandSettings, Host, Link } from './host.ts';
import { Modes } from './modes.ts';
import { type Transaction, WatchList } from './transaction.ts';

const KEPT_REPLY_BYTES = 1024 * 1024;

export const LOADING = 'LOADING Redis is loading the dataset in memory';

/** The state of one client, which is also all that a running command can reach. */
export class Session {
  /** The arguments of the running command. */
  args = new Request();
  /** What the client is sent. */
  readonly output: ReplyWriter;
  /** Where replies go: `output`, unless CLIENT REPLY has turned them off. */
  reply: ReplyWriter;
  /** Where messages that the client did not ask for go: `output`, unless that is half written. */
  pushes: ReplyWriter;
  readonly acknowledgements = new Acknowledgements();
  /** Counts what writes make the server keep for this client's unread dumps. */
  readonly frozen = new UndoAccount(() => this.link.flush());
  readonly store: Store;
  readonly settings: CommandSettings;
  db: Database;

  kind: 'normal' | 'master' | 'replica' | 'mirror' | 'pubsub' = 'normal';
  name = '';
  libraryName = '';
  libraryVersion = '';
  user: User;
  isAuthenticated: boolean;
  /** Undefined until the client uses one. */
  modes: Modes | undefined = undefined;
  /** The command, and its key, that made the server stream to this client. */
  stream: { readonly command: string; readonly key?: string } | undefined = undefined;
  transaction: Transaction | undefined = undefined;
  /** Whether the running command is part of an EXEC. */
  isInExec = false;
  /** Whether the running command may pause, so that others run before its next step. */
  isSliced = false;
  /** Whether a replay's commands are as clients typed them to Redis, rather than as Bloomery records them. */
  isFromRedis = false;
  /** Whether it is the server's own way to heads and parts, which needs no permission. */
  isInternal = false;
  readonly watched = new WatchList();
  readonly channels = new Set<string>();
  /** What a replica says of itself: where it is, that it is not Redis, that it is a backup, or which node it is. */
  readonly announced: {
    host?: string;
    port?: number;
    isBloomery?: boolean;
    wantsOnlyCopy?: boolean;
    nodeId?: string;
    /** How recent its view of the slots is. */
    slotsRevision?: number;
  } = {};
  commandName = 'NULL';
  readonly createdAtMs = performance.now();
  activeAtMs = this.createdAtMs;

  constructor(
    readonly host: Host,
    readonly link: Link,
    readonly id: number,
    /** Its writes were accepted elsewhere or earlier, so nothing may refuse them now. */
    public isReplay = false,
    onError = (message: string): void => host.stats.countError(message),
  ) {
    this.output = new ReplyWriter(onError);
    this.reply = this.output;
    this.pushes = this.output;
    this.store = host.store;
    this.settings = host.settings;
    this.db = host.store.databases[0];
    this.user = host.users.default;
    this.isAuthenticated = isReplay || host.users.isOpen;
  }

  get needsAuthentication(): boolean {
    return !this.isAuthenticated && !this.host.users.isOpen;
  }

  /** Whether the connection carries a stream of writes, and so no replies. */
  get isStreamed(): boolean {
    return this.kind === 'replica' || this.kind === 'mirror';
  }

  get persistence(): Persistence {
    return this.host.persistence ?? refuse(LOADING);
  }

  /** For changing the modes. */
  editModes(): Modes {
    this.modes ??= new Modes(this);
    return this.modes;
  }

  /** Notes that a key has been used, for OBJECT IDLETIME. */
  touch(entry: Entry): void {
    if (!this.modes?.isNoTouch) entry.usedAtSeconds = this.store.seconds;
  }

  /** Notes that the replies since `start` are to writes. Even if they are off, later ones wait for those. */
  noteWrites(start: number, replies: number): void {
    const { output, acknowledgements } = this;
    if (this.reply === output) acknowledgements.note(start, output.position, replies);
    else acknowledgements.note(output.position, output.position, 0);
  }

  /** Records a write for the log and the replicas. */
  record(...args: Argument[]): void {
    this.store.writes.record(this.db.index, args);
  }

  /** Records the running command as it came. */
  recordRequest(): void {
    this.store.writes.recordRequest(this.db.index, this.args);
  }

  /** Drops the replies, for a session that has no client to read them. */
  discardReplies(): void {
    this.reply.reset(KEPT_REPLY_BYTES);
    this.acknowledgements.clear();
  }

  leaveTransaction(): void {
    this.transaction = undefined;
    this.watched.clear();
  }

  /** Removes this session's transaction, watches, monitoring, subscriptions and modes. */
  release(): void {
    this.leaveTransaction();
    this.host.monitors.delete(this);
    this.modes?.reset();
    this.modes = undefined;
    this.stream = undefined;
    for (const channel of this.channels) this.host.channels.unsubscribe(this, channel);
  }
}
