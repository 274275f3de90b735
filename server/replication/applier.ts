import type { HeldLease } from '../../client/held-lease.ts';
import { PRIMARY, REDIS_PRIMARY } from '../../engine/call/origin.ts';
import { dispatch } from '../../engine/dispatch.ts';
import type { EndWait, Host, Link } from '../../engine/session/host.ts';
import { Session } from '../../engine/session/session.ts';
import { needsOfQueue } from '../../engine/stages/needs.ts';
import { CommandWriter } from '../../protocol/command-writer.ts';
import { Decoder } from '../../protocol/decoder.ts';
import { messageOf } from '../../storage/errors.ts';
import { Claim } from '../../storage/keyspace/locks.ts';
import type { Commands } from '../../storage/recording.ts';
import { Coverage } from './coverage.ts';
import { takeDeadlines } from './deadlines.ts';
import { EXPECTED_ERRORS, type Place, placesOverwrittenBy } from './foreign-commands.ts';

const GRANT = 'GRANT';
const MAX_TRANSACTION_BYTES = 1024 * 1024 * 1024;
/** The commands that we take from a primary whichever database it has selected. */
const WITHOUT_DATABASE = ['ping', 'publish', 'flushall', 'swapdb'];

/** A command that worked on the primary failed here, so the two now differ. */
export class DivergenceError extends Error {}

/** Runs a primary's stream of commands, in whole commands and whole transactions. */
export class Applier {
  readonly session: Session;
  /** Commands on other types, which only Redis sends. */
  skippedCommands = 0;
  /** The primary has asked for our offset. */
  isAckWanted = false;
  /** The latest result of a request for a lease. It counts only once `apply` has returned. */
  grant: { token: number; grantedMs: number; coverage: Coverage | undefined } | undefined;
  /** The longest lease that the primary says it has granted. */
  longestLeaseMs = 0;
  /** The database that the stream has selected, which may be one that we lack. */
  database = 0;
  private decoder = new Decoder(Number.POSITIVE_INFINITY);
  /** The commands since MULTI. */
  private transaction: CommandWriter | undefined;
  /** Received, but not yet part of a complete command or transaction. */
  private partial: Buffer[] = [];
  private partialBytes = 0;
  private failure: string | undefined;

  /** Resolves once the command that is waiting, or running in slices, has ended. */
  private waiting: Promise<void> | undefined;
  private isApplying = false;
  private readonly link: Link & { isOpen: boolean };

  /** `onApplied` takes each part of the stream as soon as it has taken effect. */
  constructor(
    private readonly host: Host,
    link: Link,
    id: number,
    private readonly lease: HeldLease,
    private readonly onApplied: (commands: Commands) => void,
  ) {
    this.link = { ...link, canWait: true, wait: () => this.wait() };
    this.session = new Session(host, this.link, id, PRIMARY, (message) => {
      if (!this.isFromRedis || !EXPECTED_ERRORS.test(message))
        this.failure ??= `${this.session.commandName} failed here: ${message}`;
    });
    this.session.kind = 'master';
  }

  get isFromRedis(): boolean {
    return this.session.origin === REDIS_PRIMARY;
  }

  /** Forgets what the last connection left unfinished. The selected database stays, as the stream's does. */
  reconnect(isFromRedis: boolean): void {
    this.session.setOrigin(isFromRedis ? REDIS_PRIMARY : PRIMARY);
    Object.assign(this, {
      transaction: undefined,
      partial: [],
      partialBytes: 0,
      failure: undefined,
      grant: undefined,
    });
    this.decoder = new Decoder(Number.POSITIVE_INFINITY);
  }

  /** Applies nothing more, not even a command that is waiting for its keys. */
  stop(): void {
    this.link.isOpen = false;
  }

  select(database: number): void {
    this.database = database;
    this.session.db = this.host.store.databases[database] ?? this.session.db;
  }

  /** Throws DivergenceError. */
  async apply(chunk: Buffer): Promise<void> {
    this.partial.push(chunk);
    this.partialBytes += chunk.length;
    this.session.activeAtMs = performance.now();
    try {
      this.decoder.feed(chunk);
      while (!this.applyReceived()) await this.waiting;
      this.decoder.retain();
    } catch (cause) {
      throw new DivergenceError((cause as Error).message, { cause });
    }
  }

  /** Returns false if it has stopped at a command that must be waited for. */
  private applyReceived(): boolean {
    if (!this.link.isOpen) return true;
    let wholeBytes = 0;
    this.isApplying = true;
    try {
      while (!this.failure && !this.waiting && this.decoder.next()) {
        if (this.takeGrant()) {
          // A grant is for us alone, so it is no part of the stream that offsets count.
          this.publish(wholeBytes);
          this.cutOff(this.decodedBytes);
        } else {
          this.take();
        }
        if (!this.transaction && !this.waiting && !this.failure) wholeBytes = this.decodedBytes;
      }
    } finally {
      this.isApplying = false;
    }
    if (this.failure) throw new Error(this.failure);
    this.publish(wholeBytes);
    return !this.waiting;
  }

  private get decodedBytes(): number {
    return this.partialBytes - this.decoder.pendingBytes;
  }

  private wait(): EndWait {
    let resolve = (): void => {};
    this.waiting = new Promise((given) => {
      resolve = given;
    });
    return (error) => {
      this.waiting = undefined;
      this.session.discardReplies();
      if (error) this.failure ??= messageOf(error);
      // At once, or a snapshot could hold the command and yet give an offset from before it.
      if (!this.isApplying && !this.failure && this.link.isOpen) this.publish(this.decodedBytes);
      resolve();
    };
  }

  private publish(sizeBytes: number): void {
    if (sizeBytes === 0) return;
    const parts = this.cutOff(sizeBytes);
    this.onApplied(parts.length === 1 ? parts[0] : parts);
  }

  /** Removes the first bytes of what was received, and returns them. */
  private cutOff(sizeBytes: number): Buffer[] {
    let [count, leftBytes] = [0, sizeBytes];
    while (leftBytes > 0) leftBytes -= this.partial[count++].length;
    const parts = this.partial.splice(0, count);
    if (leftBytes < 0) {
      this.partial.unshift(parts[count - 1].subarray(leftBytes));
      parts[count - 1] = parts[count - 1].subarray(0, leftBytes);
    }
    this.partialBytes -= sizeBytes;
    return parts;
  }

  private takeGrant(): boolean {
    const { request } = this.decoder;
    if (request.count < 5 || request.length(1) !== GRANT.length || this.transaction) return false;
    if (request.keyword(0) !== 'REPLCONF' || request.keyword(1) !== GRANT) return false;
    const [grantedMs, token] = [2, 4].map((at) => request.integer(at) ?? 0);
    takeDeadlines(request, this.host.store, this.lease);
    this.grant = { grantedMs, token, coverage: Coverage.inGrant(request) };
    return true;
  }

  private take(): void {
    const { request } = this.decoder;
    const name = this.host.commands.find(request)?.name;
    if (name === 'replconf') {
      this.isAckWanted = true;
      if (request.count === 5 && request.keyword(3) === 'LEASES')
        this.longestLeaseMs = request.integer(4) ?? 0;
    } else if (name === 'multi') {
      this.transaction = new CommandWriter();
    } else if (name === 'exec' && this.transaction) {
      this.runTransaction(this.transaction);
    } else if (this.transaction) {
      if (this.partialBytes > MAX_TRANSACTION_BYTES)
        throw new Error('a transaction is too large to follow');
      this.transaction.request(request);
    } else {
      this.run(this.decoder);
    }
  }

  /** Runs it in one go, once no client is reading its keys in slices. */
  private runTransaction(commands: CommandWriter): void {
    const { store } = this.host;
    this.transaction = undefined;
    const needs =
      !store.locks.isIdle && needsOfQueue(this.host.commands, commands.view(), this.database);
    if (!needs || !new Claim(store.locks, needs).isBlocked) {
      this.runQueued(commands);
      return;
    }
    const end = this.wait();
    store.locks.runWith(needs, () => {
      try {
        if (this.link.isOpen) this.runQueued(commands);
        end();
      } catch (error) {
        end(error);
      }
    });
  }

  private runQueued(commands: CommandWriter): void {
    const { session, host } = this;
    const decoder = new Decoder(Number.POSITIVE_INFINITY);
    decoder.feed(commands.view());
    session.isInExec = true;
    try {
      host.store.writes.atomically(() => {
        while (decoder.next()) this.run(decoder);
      });
    } finally {
      session.isInExec = false;
    }
  }

  private run(decoder: Decoder): void {
    const { session, host, database } = this;
    const { request } = decoder;
    const command = host.commands.find(request);
    if (command?.name === 'select') {
      this.select(request.integer(1) ?? -1);
      return;
    }
    const overwritten = this.isFromRedis
      ? placesOverwrittenBy(request, command !== undefined, host.store, database)
      : undefined;
    if (overwritten) {
      this.skippedCommands++;
      for (const place of overwritten) this.remove(place);
      return;
    }
    // Ignore other commands that are not writes: a primary must not change our settings or stop us.
    if (command && !command.isWrite && !WITHOUT_DATABASE.includes(command.name)) return;
    if (database !== session.db.index && !WITHOUT_DATABASE.includes(command?.name ?? ''))
      throw new Error(
        `the primary has a filter in database ${database}: raise the "databases" setting`,
      );
    dispatch(session, decoder, performance.now());
    if (!this.waiting) session.discardReplies();
  }

  private remove([index, key]: Place): void {
    const { databases, writes, locks, slicer } = this.host.store;
    // Only Redis sends this, and seldom, so it is not worth a wait.
    if (locks.isHeld(index, key)) slicer.finish();
    const entry = databases[index]?.stored(key);
    if (!entry) return;
    databases[index].remove(entry);
    writes.record(index, ['DEL', key]);
  }
}
