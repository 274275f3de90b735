import { dispatch } from '../../commands/core/dispatch/dispatch.ts';
import type { Host, Link } from '../../commands/core/session/host.ts';
import { Session } from '../../commands/core/session/session.ts';
import { CommandWriter } from '../../protocol/command-writer.ts';
import { Decoder } from '../../protocol/decoder.ts';
import { EXPECTED_ERRORS, type Place, placesOverwrittenBy } from './foreign-commands.ts';

const GRANT = 'GRANT';
const MAX_TRANSACTION_BYTES = 1024 * 1024 * 1024;
/** The commands that we take from a primary whichever database it has selected. */
const WITHOUT_DATABASE = ['ping', 'publish', 'flushall'];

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
  grant: { token: number; grantedMs: number } | undefined;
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

  constructor(
    private readonly host: Host,
    link: Link,
    id: number,
  ) {
    this.session = new Session(host, link, id, true, (message) => {
      if (!this.session.isFromRedis || !EXPECTED_ERRORS.test(message))
        this.failure ??= `${this.session.commandName} failed here: ${message}`;
    });
    this.session.kind = 'master';
  }

  /** Forgets what the last connection left unfinished. The selected database stays, as the stream's does. */
  reconnect(isFromRedis: boolean): void {
    this.session.isFromRedis = isFromRedis;
    Object.assign(this, {
      transaction: undefined,
      partial: [],
      partialBytes: 0,
      failure: undefined,
      grant: undefined,
    });
    this.decoder = new Decoder(Number.POSITIVE_INFINITY);
  }

  select(database: number): void {
    this.database = database;
    this.session.db = this.host.store.databases[database] ?? this.session.db;
  }

  /** Returns the bytes of the stream that have now taken effect. Throws DivergenceError. */
  apply(chunk: Buffer): Buffer {
    const { store } = this.host;
    this.partial.push(chunk);
    this.partialBytes += chunk.length;
    this.session.activeAtMs = performance.now();
    let wholeBytes = 0;
    // A grant is for us alone, so it is no part of the stream that offsets count.
    const grants: [start: number, end: number][] = [];
    // The primary alone decides when a key has expired.
    store.expiry = 'ignore';
    try {
      this.decoder.feed(chunk);
      while (this.decoder.next()) {
        if (this.takeGrant())
          grants.push([wholeBytes, this.partialBytes - this.decoder.pendingBytes]);
        else this.take();
        if (this.failure) throw new Error(this.failure);
        if (!this.transaction) wholeBytes = this.partialBytes - this.decoder.pendingBytes;
      }
      this.decoder.retain();
    } catch (cause) {
      throw new DivergenceError((cause as Error).message, { cause });
    } finally {
      store.expiry = 'hide';
    }
    if (wholeBytes === 0) return chunk.subarray(0, 0);
    const received = this.partial.length === 1 ? chunk : Buffer.concat(this.partial);
    this.partialBytes -= wholeBytes;
    this.partial = this.partialBytes > 0 ? [received.subarray(wholeBytes)] : [];
    return without(received.subarray(0, wholeBytes), grants);
  }

  private takeGrant(): boolean {
    const { request } = this.decoder;
    if (request.count !== 5 || request.length(1) !== GRANT.length || this.transaction) return false;
    if (request.keyword(0) !== 'REPLCONF' || request.keyword(1) !== GRANT) return false;
    this.grant = { grantedMs: request.integer(2) ?? 0, token: request.integer(4) ?? 0 };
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

  private runTransaction(commands: CommandWriter): void {
    const decoder = new Decoder(Number.POSITIVE_INFINITY);
    decoder.feed(commands.view());
    this.transaction = undefined;
    this.host.store.atomically(() => {
      while (decoder.next()) this.run(decoder);
    });
  }

  private run(decoder: Decoder): void {
    const { session, host, database } = this;
    const { request } = decoder;
    const command = host.commands.find(request);
    if (command?.name === 'select') {
      this.select(request.integer(1) ?? -1);
      return;
    }
    const overwritten = session.isFromRedis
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
    session.discardReplies();
  }

  private remove([index, key]: Place): void {
    const { databases, writes } = this.host.store;
    const entry = databases[index]?.get(key);
    if (!entry) return;
    databases[index].remove(entry);
    writes.record(index, ['DEL', key]);
  }
}

function without(bytes: Buffer, ranges: readonly [start: number, end: number][]): Buffer {
  if (ranges.length === 0) return bytes;
  const starts = [0, ...ranges.map(([, end]) => end)];
  return Buffer.concat(starts.map((start, index) => bytes.subarray(start, ranges[index]?.[0])));
}
