import { LOADING } from '../../protocol/errors.ts';
import { ReplyWriter } from '../../protocol/reply-writer.ts';
import { UndoAccount } from '../../storage/frozen/undo-account.ts';
import type { Database } from '../../storage/keyspace/database.ts';
import type { Store } from '../../storage/keyspace/store.ts';
import type { Persistence } from '../../storage/persistence/persistence.ts';
import type { User } from '../access/users.ts';
import { refuse } from '../arguments/errors.ts';
import { CLIENT, type Origin } from '../call/origin.ts';
import { type CommandSettings, settingsForAccepted } from '../call/settings.ts';
import { Acknowledgements } from './acknowledgements.ts';
import type { Host, Link } from './host.ts';
import { Modes } from './modes.ts';
import { type Transaction, WatchList } from './transaction.ts';

const KEPT_REPLY_BYTES = 1024 * 1024;

/** The state of one client, which lasts from call to call. */
export class Session {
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
  settings: CommandSettings;
  origin = CLIENT;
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
  /** Whether the running call is part of an EXEC. */
  isInExec = false;
  /** How many errors it has been sent. */
  errorReplies = 0;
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
    /** A replica that can be told which slots its lease holds for. */
    takesSlots?: boolean;
    /** A node's connection that has sent CLUSTER OWNPART. */
    changesParts?: boolean;
  } = {};
  commandName = 'NULL';
  readonly createdAtMs = performance.now();
  activeAtMs = this.createdAtMs;

  constructor(
    readonly host: Host,
    readonly link: Link,
    readonly id: number,
    origin = CLIENT,
    onError = (message: string): void => host.stats.countError(message),
  ) {
    this.output = new ReplyWriter((message) => {
      this.errorReplies++;
      onError(message);
    });
    this.reply = this.output;
    this.pushes = this.output;
    this.store = host.store;
    this.settings = host.settings;
    this.db = host.store.databases[0];
    this.user = host.users.default;
    this.isAuthenticated = origin.isInternal || host.users.isOpen;
    this.setOrigin(origin);
  }

  /** Whether its running call is one that runs in slices. */
  get isSliced(): boolean {
    return this.pushes !== this.output;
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

  setOrigin(origin: Origin): void {
    const { settings } = this.host;
    this.origin = origin;
    this.settings = origin.isAccepted ? settingsForAccepted(settings) : settings;
  }

  /** For changing the modes. */
  editModes(): Modes {
    this.modes ??= new Modes(this);
    return this.modes;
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
