import type { Argument } from '../../protocol/command-writer.ts';
import type { Decoder } from '../../protocol/decoder.ts';
import type { ReplyWriter } from '../../protocol/reply-writer.ts';
import type { Request } from '../../protocol/request.ts';
import type { UndoAccount } from '../../storage/frozen/undo-account.ts';
import type { Database } from '../../storage/keyspace/database.ts';
import type { Entry } from '../../storage/keyspace/entry.ts';
import type { Claim } from '../../storage/keyspace/locks.ts';
import type { CallContext, Store } from '../../storage/keyspace/store.ts';
import type { Call } from '../call/call.ts';
import type { Origin } from '../call/origin.ts';
import type { CommandSettings } from '../call/settings.ts';
import type { PartedForm } from '../parts/form.ts';
import type { CommandEntry } from '../table/registry.ts';
import type { EndWait, Host } from './host.ts';
import type { Session } from './session.ts';
import type { Transaction } from './transaction.ts';

interface Suspension {
  count: number;
  bug?: unknown;
  readonly endWait: EndWait;
}

/** A call as the engine sees it, and as the commands on connections and the server do. */
export class ServerCall implements Call, CallContext {
  readonly args: Request;
  readonly reply: ReplyWriter;
  readonly origin: Origin;
  readonly db: Database;
  readonly store: Store;
  readonly host: Host;
  readonly writes: boolean;
  /** Whether it goes into the connection's transaction, to run at EXEC. */
  readonly isQueued: boolean;
  /** For EXEC, the transaction that it runs. */
  readonly transaction: Transaction | undefined;

  // The claim stage sets these.
  isPrepared = false;
  headClaim: Claim | undefined = undefined;
  keyClaim: Claim | undefined = undefined;
  /** How it runs on parts, if it does. */
  form: PartedForm | undefined = undefined;

  private timeMs: number | undefined = undefined;
  private suspension: Suspension | undefined = undefined;

  constructor(
    readonly session: Session,
    readonly command: CommandEntry,
    /** It holds the call's arguments, and the calls that follow, until the call is suspended. */
    private readonly decoder: Decoder,
    /** Whether a mode of the connection is for this call and not the next. */
    private readonly isAlone: boolean,
    /** The EXEC, or the first call of the batch, whose time it shares. */
    private readonly leader: CallContext | undefined,
  ) {
    this.args = decoder.request;
    this.reply = session.reply;
    this.origin = session.origin;
    this.db = session.db;
    this.store = session.store;
    this.host = session.host;
    const { transaction } = session;
    this.transaction = transaction && command.name === 'exec' ? transaction : undefined;
    this.writes = command.isWrite || this.transaction?.hasWrites === true;
    this.isQueued = transaction !== undefined && !command.command.isImmediate;
  }

  get name(): string {
    return this.command.name;
  }

  get settings(): CommandSettings {
    return this.session.settings;
  }

  get frozen(): UndoAccount {
    return this.session.frozen;
  }

  /** Most calls never need the time, so the clock is read at the first use. */
  get nowMs(): number {
    this.timeMs ??= this.leader?.nowMs ?? this.store.clock();
    return this.timeMs;
  }

  get isAccepted(): boolean {
    return this.origin.isAccepted;
  }

  get writer(): Session | undefined {
    return this.writes ? this.session : undefined;
  }

  get isSliced(): boolean {
    return this.keyClaim !== undefined;
  }

  /** Where the pipelined calls after this one are, if it may be run together with them. */
  get following(): Decoder | undefined {
    const { decoder, isAlone, suspension } = this;
    return decoder.pendingBytes > 0 && !isAlone && !suspension ? decoder : undefined;
  }

  record(...args: Argument[]): void {
    this.store.writes.record(this.db.index, args);
  }

  recordRequest(): void {
    this.store.writes.recordRequest(this.db.index, this.args);
  }

  touch(entry: Entry): void {
    if (!this.session.modes?.isNoTouch) entry.usedAtSeconds = this.store.seconds;
  }

  countRead(isHit: boolean): void {
    if (isHit) this.host.stats.keyspaceHits += this.args.calls;
    else this.host.stats.keyspaceMisses += this.args.calls;
  }

  /** For a call that has waited, and has yet to run. */
  forgetTime(): void {
    this.timeMs = undefined;
  }

  /**
   * Lets the call outlive its dispatch: it keeps its arguments and its claims, and its link waits,
   * until the result is called. A call that is parked and then sliced is suspended twice.
   */
  suspend(): EndWait {
    if (!this.suspension) {
      this.decoder.takeRequest();
      this.suspension = { count: 0, endWait: this.session.link.wait() };
    }
    const { suspension } = this;
    suspension.count++;
    return (bug) => {
      suspension.bug ??= bug;
      if (--suspension.count > 0) return;
      this.releaseClaims();
      suspension.endWait(suspension.bug);
    };
  }

  releaseClaims(): void {
    this.headClaim = this.headClaim?.release();
    this.keyClaim = this.keyClaim?.release();
  }
}
