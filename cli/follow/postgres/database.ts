import { Exit, fail } from '../../shell/failure.ts';
import type { Column, Database, Finding, Listener, LogPosition } from '../common/database.ts';
import { awaitingWriters } from '../common/messages.ts';
import type { Target } from '../common/targets.ts';
import { endWith, onAbort, reopening } from '../common/waiting.ts';
import { PostgresColumn, temporarySlotName } from './column.ts';
import { Connection, parseLsn, quote } from './connection.ts';
import { Decoder } from './pgoutput.ts';
import { Stream } from './stream.ts';

const OLDEST_RELEASE = 130_000;
/** How long the log is given to be flushed by some commit, before we flush it. */
const FLUSH_PATIENCE_MS = 20;
/** What may wait for a lock, or scan by mistake, gives up soon. */
const ASIDE_SETTINGS =
  "SET lock_timeout = '2s'; SET statement_timeout = '10s'; SET enable_seqscan = off";

interface Facts {
  readonly role: string;
  readonly release: number;
  readonly walLevel: string;
  readonly isStandby: boolean;
  readonly mayReplicate: boolean;
  readonly mayCreate: boolean;
  readonly synchronous: string;
  readonly keptLog: string | null;
  readonly lineage: string | null;
}

const FACTS = `
  SELECT quote_ident(current_user) AS role, current_setting('server_version_num')::int AS release,
    current_setting('wal_level') AS "walLevel", pg_is_in_recovery() AS "isStandby",
    EXISTS (SELECT FROM pg_roles WHERE rolname = current_user AND (rolsuper OR rolreplication)
      OR rolname = 'rds_replication' AND pg_has_role(oid, 'MEMBER')) AS "mayReplicate",
    has_database_privilege(current_database(), 'CREATE') AS "mayCreate",
    current_setting('synchronous_standby_names') AS synchronous, current_setting('max_slot_wal_keep_size', true) AS "keptLog",
    CASE WHEN NOT pg_is_in_recovery() THEN concat_ws(' ', (pg_control_system()).system_identifier,
      left(pg_walfile_name(pg_current_wal_lsn()), 8), (SELECT oid FROM pg_database WHERE datname = current_database())) END AS lineage`;

/** Follows PostgreSQL by logical replication. */
export class Postgres implements Database {
  readonly decoder = new Decoder();
  readonly role: string;
  readonly release: number;
  readonly mayCreate: boolean;
  /** The cluster, its timeline and the database. A place in the log means nothing under another. */
  readonly lineage: string | null;
  private readonly columns: PostgresColumn[] = [];
  private readonly side = reopening(async () => {
    const connection = await this.connect(false);
    await connection.query(ASIDE_SETTINGS);
    return connection;
  });
  private stream!: Stream;
  private confirmed: LogPosition | undefined;

  /** `main` runs only queries that wait for no lock, since each deadline depends on them. */
  private constructor(
    private readonly url: string,
    private readonly slot: string | undefined,
    readonly main: Connection,
    private readonly facts: Facts,
  ) {
    ({
      role: this.role,
      release: this.release,
      mayCreate: this.mayCreate,
      lineage: this.lineage,
    } = facts);
  }

  static async open(url: string, slot: string | undefined): Promise<Postgres> {
    const main = await Connection.open(url);
    try {
      const [facts] = await main.query<Facts>(FACTS);
      if (facts.release < OLDEST_RELEASE)
        fail(Exit.failed, `${main.name} is older than PostgreSQL 13`);
      return new Postgres(url, slot, main, facts);
    } catch (error) {
      main.close();
      throw error;
    }
  }

  get name(): string {
    return this.main.name;
  }

  get lost(): AbortSignal {
    return this.main.life.signal;
  }

  async review(): Promise<Finding[]> {
    const { role, walLevel, isStandby, mayReplicate, synchronous, keptLog } = this.facts;
    const findings: Finding[] = [];
    const add = (text: string, sql?: string, isWarning = false): unknown =>
      findings.push({ text, sql, isWarning });
    if (isStandby) add(`${this.name} is a standby, which may lack rows: follow the primary`);
    if (walLevel !== 'logical')
      add(
        `wal_level is ${walLevel}: run this, and restart PostgreSQL`,
        'ALTER SYSTEM SET wal_level = logical;',
      );
    if (!mayReplicate) add(`${role} may not read the log`, `ALTER ROLE ${role} REPLICATION;`);
    if (/\*|\bbloomery\b/i.test(synchronous))
      add(
        'synchronous_standby_names would take the follower for a standby, and commits would count on it: name the real standbys there',
      );
    if (this.slot !== undefined && keptLog === '-1')
      add(
        `while no follower runs, the slot ${this.slot} keeps the log until the disk is full: set a cap`,
        "ALTER SYSTEM SET max_slot_wal_keep_size = '10GB'; SELECT pg_reload_conf();",
        true,
      );
    if (await this.isForeignSlot(this.slot))
      add(`the slot ${this.slot} is of another kind or database: give another name`);
    return findings;
  }

  column(target: Target, listener: Listener): Column {
    const column = new PostgresColumn(this, target, listener);
    this.columns.push(column);
    return column;
  }

  async resumePoint(): Promise<LogPosition | undefined> {
    const [slot] = await this.main.query<{ point: string }>(
      "SELECT confirmed_flush_lsn AS point FROM pg_replication_slots WHERE slot_name = $1 AND wal_status <> 'lost' AND confirmed_flush_lsn IS NOT NULL",
      [this.slot],
    );
    return slot && parseLsn(slot.point);
  }

  async start(resumes: boolean): Promise<void> {
    const connection = await this.connect(true);
    onAbort(connection.life.signal, () => this.main.life.abort(connection.life.signal.reason));
    const slot = this.slot ?? temporarySlotName();
    if (this.slot !== undefined) await this.requireUnused(slot);
    if (!resumes) {
      if (this.slot !== undefined) await this.dropSlot(slot);
      const kind = `${this.slot ? '' : 'TEMPORARY'} LOGICAL pgoutput NOEXPORT_SNAPSHOT`;
      await awaitingWriters(
        connection.queryPatiently(`CREATE_REPLICATION_SLOT ${quote(slot)} ${kind}`),
      );
    }
    const expected = this.confirmed;
    this.stream = new Stream(connection, this.decoder, () =>
      this.slot === undefined ? undefined : this.confirmed,
    );
    await this.stream.start(
      slot,
      this.columns.map(({ publication }) => publication),
    );
    // Whoever had the slot before may have moved it since we asked.
    if (resumes && (await this.resumePoint()) !== expected)
      throw new Error(`the slot ${slot} has moved`);
  }

  /** The flush position would miss commits with `synchronous_commit` off, but only flushed log is streamed. */
  async catchUp(): Promise<LogPosition> {
    const [{ end }] = await this.main.query<{ end: string }>(
      'SELECT pg_current_wal_insert_lsn() AS end',
      [],
      'end',
    );
    const flush = (): unknown =>
      this.main
        .query(
          "SELECT pg_logical_emit_message(true, 'bloomery', '') WHERE pg_current_wal_flush_lsn() < $1",
          [end],
        )
        .catch((error) => this.main.life.abort(error));
    const timer = setTimeout(flush, FLUSH_PATIENCE_MS);
    await this.stream.reach(parseLsn(end)).finally(() => clearTimeout(timer));
    return parseLsn(end);
  }

  confirm(position: LogPosition | undefined): void {
    this.confirmed = position;
  }

  pause(until: Promise<unknown>): void {
    this.stream.reader.pause(until);
  }

  async dropSlot(name: string): Promise<void> {
    if (await this.isForeignSlot(name))
      fail(Exit.failed, `the slot ${name} is of another kind or database`);
    await this.main.query(
      'SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots WHERE slot_name = $1',
      [name],
    );
  }

  close(): void {
    this.main.close();
  }

  /** Another connection to the same server, which ends with the main one. */
  async connect(replicates: boolean): Promise<Connection> {
    const connection = await Connection.open(this.url, replicates);
    endWith(this.lost, connection.life.signal, () => connection.close());
    if (connection.serverRun !== this.main.serverRun)
      this.main.life.abort(new Error('its address now leads to another server'));
    this.lost.throwIfAborted();
    return connection;
  }

  /** Runs a query that may wait for a lock. */
  async aside<Row>(text: string, values?: unknown[]): Promise<Row[]> {
    return (await this.side()).query<Row>(text, values);
  }

  private async isForeignSlot(name: string | undefined): Promise<boolean> {
    const query =
      "SELECT FROM pg_replication_slots WHERE slot_name = $1 AND (plugin, database) IS DISTINCT FROM ('pgoutput'::name, current_database())";
    return (await this.main.query(query, [name])).length > 0;
  }

  /** PostgreSQL frees a frozen follower's slot after `wal_sender_timeout`. A live user of it is not ours to end. */
  private async requireUnused(name: string): Promise<void> {
    const users = await this.main.query(
      'SELECT FROM pg_replication_slots WHERE slot_name = $1 AND active',
      [name],
    );
    if (users.length > 0) throw new Error(`waiting for the slot ${name}, which is in use`);
  }
}
