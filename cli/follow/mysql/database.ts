import { addressOf } from '../../../client/address.ts';
import { Exit, fail } from '../../shell/failure.ts';
import type { Column, Database, Finding, Listener, LogPosition } from '../common/database.ts';
import type { Target } from '../common/targets.ts';
import { endWith, reopening } from '../common/waiting.ts';
import { Binlog, type LogFile, positionOf } from './binlog.ts';
import { MysqlColumn } from './column.ts';
import { Connection, quote } from './connection.ts';

/** Each is a variable, the value that it must have, and what goes wrong otherwise. A server may lack some. */
const NEEDED: readonly [name: string, value: string, otherwise: string][] = [
  ['binlog_format', 'ROW', 'the binlog has statements, not rows'],
  ['binlog_row_image', 'FULL', 'the binlog leaves out columns'],
  ['binlog_transaction_compression', 'OFF', 'the binlog is compressed'],
  ['binlog_row_value_options', '', 'the binlog has partial updates'],
];
const PRIVILEGES: Record<string, RegExp> = {
  'REPLICATION SLAVE': /REPLICATION (?:SLAVE|REPLICA)(?! ADMIN|_)/,
  'REPLICATION CLIENT': /REPLICATION CLIENT|BINLOG MONITOR/,
  PROCESS: /\bPROCESS\b/,
};
const VARIABLES = [
  'log_bin',
  'read_only',
  'version',
  'binlog_row_metadata',
  ...NEEDED.map(([name]) => name),
];
const IDENTITY =
  "SELECT CURRENT_USER() AS user, CONCAT_WS(' ', @@hostname, @@port, @@server_id) AS server";

interface LogStatus {
  readonly File: string;
  readonly Position: number;
  readonly Binlog_Do_DB: string;
  readonly Binlog_Ignore_DB: string;
}

/** Follows MySQL or MariaDB by the row binlog. It keeps no place in it, so each start needs a scan. */
export class Mysql implements Database {
  readonly binlog: Binlog;
  /** Quoted, with its host. */
  readonly user: string;
  private readonly side = reopening(() => this.connect());

  private constructor(
    readonly main: Connection,
    private readonly identity: { user: string; server: string },
    private readonly variables: Record<string, string>,
  ) {
    this.binlog = new Binlog(main.options, main.life);
    this.user = identity.user
      .split(/@(?=[^@]*$)/)
      .map(quote)
      .join('@');
  }

  static async open(url: string): Promise<Mysql> {
    const main = await Connection.openUrl(url);
    const [identity] = await main.query<{ user: string; server: string }>(IDENTITY);
    const rows = await main.query<{ Variable_name: string; Value: string }>(
      'SHOW GLOBAL VARIABLES WHERE Variable_name IN (?)',
      [VARIABLES],
    );
    return new Mysql(
      main,
      identity,
      Object.fromEntries(rows.map((row) => [row.Variable_name, row.Value])),
    );
  }

  get schema(): string {
    return this.main.options.database ?? '';
  }

  get name(): string {
    const { host = '', port = 0 } = this.main.options;
    return `mysql://${addressOf({ host, port })}/${this.schema}`;
  }

  get lost(): AbortSignal {
    return this.main.life.signal;
  }

  /** Whether the binlog can be read for a table with a column that the catalog does not show. */
  get readsHiddenColumns(): boolean {
    return this.variables.binlog_row_metadata === 'FULL' || !this.isMariadb;
  }

  private get isMariadb(): boolean {
    return this.variables.version.includes('MariaDB');
  }

  async review(): Promise<Finding[]> {
    const { variables, user } = this;
    const findings: Finding[] = [];
    if (variables.log_bin !== 'ON')
      findings.push({ text: 'the binlog is off: restart the database with --log-bin' });
    if (variables.read_only !== 'OFF')
      findings.push({
        text: `${this.name} is read-only, so it may be a replica that lacks rows: follow the primary`,
      });
    for (const [name, value, otherwise] of NEEDED)
      if ((variables[name] ?? value) !== value)
        findings.push({
          text: `${otherwise}: run this, put it in the database's configuration too, and have writers connect again`,
          sql: `SET GLOBAL ${name} = '${value}';`,
        });
    const grants = (await this.main.query<object>('SHOW GRANTS'))
      .flatMap(Object.values)
      .filter((grant) => grant.includes(' ON *.* '))
      .join();
    const lacking = Object.keys(PRIVILEGES)
      .filter((name) => !grants.includes('ALL PRIVILEGES') && !PRIVILEGES[name].test(grants))
      .join(', ');
    if (lacking)
      findings.push({
        text: `${user} may not read the binlog, or list transactions`,
        sql: `GRANT ${lacking} ON *.* TO ${user};`,
      });
    return findings;
  }

  /** `review` reports what keeps the status from being read. */
  async findingsOnSchema(schema: string): Promise<Finding[]> {
    const status = await this.status().catch(() => undefined);
    const isLeftOut =
      status &&
      (status.Binlog_Do_DB
        ? !status.Binlog_Do_DB.split(',').includes(schema)
        : status.Binlog_Ignore_DB.split(',').includes(schema));
    return isLeftOut
      ? [{ text: `binlog-do-db or binlog-ignore-db keeps ${schema} out of the binlog` }]
      : [];
  }

  column(target: Target, listener: Listener): Column {
    return new MysqlColumn(this, target, listener);
  }

  async resumePoint(): Promise<undefined> {}

  async start(): Promise<void> {
    await this.binlog.start(await this.endOfLog());
  }

  async catchUp(): Promise<LogPosition> {
    const end = positionOf(await this.endOfLog());
    // A primary that is demoted keeps its connections, and the log may be reset under the stream.
    const [{ readOnly }] = await this.main.query<{ readOnly: number | string }>(
      'SELECT @@read_only AS readOnly',
    );
    if (readOnly !== 0 && readOnly !== 'OFF')
      this.main.life.abort(new Error('it has become read-only'));
    await this.binlog.reader.reach(end);
    return end;
  }

  confirm(): void {}

  pause(until: Promise<unknown>): void {
    this.binlog.reader.pause(until);
  }

  async dropSlot(name: string): Promise<void> {
    fail(
      Exit.failed,
      `a filter was followed from PostgreSQL, with the slot ${name}: give that database's URL`,
    );
  }

  close(): void {
    this.main.close();
  }

  /** Another connection to the same server, which ends with the main one. */
  async connect(): Promise<Connection> {
    const connection = await Connection.open(this.main.options);
    endWith(this.lost, connection.life.signal, () => connection.close());
    const [{ server }] = await connection.query<{ server: string }>(IDENTITY);
    if (server !== this.identity.server)
      this.main.life.abort(new Error('its address now leads to another server'));
    await connection.query(
      `SET ${this.isMariadb ? 'max_statement_time' : 'max_execution_time'} = 0, lock_wait_timeout = 2`,
    );
    await connection.query('SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ');
    return connection;
  }

  /** Runs a query that may wait for a lock. */
  async aside<Row>(sql: string, values?: unknown[]): Promise<Row[]> {
    return (await this.side()).query<Row>(sql, values);
  }

  private async endOfLog(): Promise<LogFile> {
    const known = this.binlog.reader?.position ?? 0n;
    const { File: name, Position: offset } = await this.status();
    if (positionOf({ name, offset }) < known)
      this.main.life.abort(new Error('its binlog has been reset'));
    return { name, offset };
  }

  private async status(): Promise<LogStatus> {
    const [major, minor] = this.variables.version.split('.').map(Number);
    const isRenamed = !this.isMariadb && (major > 8 || (major === 8 && minor >= 2));
    const [status] = await this.main.query<LogStatus>(
      isRenamed ? 'SHOW BINARY LOG STATUS' : 'SHOW MASTER STATUS',
    );
    return status;
  }
}
