import type { Argument } from '../../../protocol/command-writer.ts';
import { ReplyWriter } from '../../../protocol/reply-writer.ts';
import { Request } from '../../../protocol/request.ts';
import type { Database } from '../../../storage/keyspace/database.ts';
import type { Store } from '../../../storage/keyspace/store.ts';
import type { Persistence } from '../../../storage/persistence.ts';
import { refuse } from '../arguments/errors.ts';
import { Acknowledgements } from './acknowledgements.ts';
import type { CommandSettings, Host, Link } from './host.ts';
import { type Transaction, WatchList } from './transaction.ts';

const KEPT_REPLY_BYTES = 1024 * 1024;

export const LOADING = 'LOADING Redis is loading the dataset in memory';

/** The state of one client, which is also all that a running command can reach. */
export class Session {
  /** The arguments of the running command. */
  args = new Request();
  readonly reply: ReplyWriter;
  /** Where messages that the client did not ask for go: `reply`, unless that is half written. */
  pushes: ReplyWriter;
  readonly acknowledgements = new Acknowledgements();
  readonly store: Store;
  readonly settings: CommandSettings;
  db: Database;

  kind: 'normal' | 'master' | 'replica' | 'mirror' | 'pubsub' = 'normal';
  name = '';
  libraryName = '';
  libraryVersion = '';
  isAuthenticated: boolean;
  transaction: Transaction | undefined = undefined;
  /** Whether the running command is part of an EXEC. */
  isInExec = false;
  /** Whether the running command may pause, so that others run before its next step. */
  isSliced = false;
  /** Whether a replay's commands are as clients typed them to Redis, rather than as Bloomery records them. */
  isFromRedis = false;
  readonly watched = new WatchList();
  readonly channels = new Set<string>();
  /** What a replica says of itself: where it can be reached, and that it is not Redis. */
  readonly announced: { host?: string; port?: number; isBloomery?: boolean } = {};
  commandName = 'NULL';
  readonly createdAtMs = performance.now();
  activeAtMs = this.createdAtMs;

  constructor(
    readonly host: Host,
    readonly link: Link,
    readonly id: number,
    /** Its writes were accepted elsewhere or earlier, so nothing may refuse them now. */
    readonly isReplay = false,
    onError = (message: string): void => host.stats.countError(message),
  ) {
    this.reply = new ReplyWriter(onError);
    this.pushes = this.reply;
    this.store = host.store;
    this.settings = host.settings;
    this.db = host.store.databases[0];
    this.isAuthenticated = isReplay || host.settings.requirepass === '';
  }

  get needsAuthentication(): boolean {
    return !this.isAuthenticated && this.settings.requirepass !== '';
  }

  /** Whether the connection carries a stream of writes, and so no replies. */
  get isStreamed(): boolean {
    return this.kind === 'replica' || this.kind === 'mirror';
  }

  get persistence(): Persistence {
    return this.host.persistence ?? refuse(LOADING);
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

  /** Removes this session's transaction, watches, monitoring and subscriptions. */
  release(): void {
    this.leaveTransaction();
    this.host.monitors.delete(this);
    for (const channel of this.channels) this.host.channels.unsubscribe(this, channel);
  }
}
