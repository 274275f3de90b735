import fs from 'node:fs';
import type { Socket } from 'node:net';
import querystring from 'node:querystring';
import mysql from 'mysql2';
import { codeOf, messageOf } from '../../../storage/errors.ts';
import { Exit, fail } from '../../shell/failure.ts';
import { QUERY_TIMEOUT_MS } from '../common/database.ts';
import { onAbort, unlessAborted } from '../common/waiting.ts';

const SSL_MODES = ['DISABLED', 'PREFERRED', 'REQUIRED', 'VERIFY_CA', 'VERIFY_IDENTITY'];
const PARAMETERS = ['ssl-mode', 'ssl-ca', 'ssl-cert', 'ssl-key', 'socket'];
const NO_TLS = 'HANDSHAKE_NO_SSL_SUPPORT';

/** One connection to MySQL or MariaDB. */
export class Connection {
  readonly life = new AbortController();

  private constructor(
    readonly driver: mysql.Connection,
    readonly options: mysql.ConnectionOptions,
  ) {
    driver.on('error', (error) => this.life.abort(error));
    onAbort(this.life.signal, () => (driver as unknown as { stream: Socket }).stream.destroy());
  }

  /** The URL's parameters are those of MySQL's own programs, where `ssl-mode` is PREFERRED by default. */
  static async openUrl(text: string): Promise<Connection> {
    const url = URL.canParse(text)
      ? new URL(text)
      : fail(Exit.usage, 'a URL looks like mysql://user:password@host:3306/database');
    const given = Object.fromEntries(
      [...url.searchParams].map(([name, value]) => [
        name.toLowerCase().replace(/^ssl_?(?!-)/, 'ssl-'),
        value,
      ]),
    );
    if (Object.keys(given).some((name) => !PARAMETERS.includes(name)))
      fail(Exit.usage, `a mysql:// URL takes only the parameters ${PARAMETERS.join(', ')}`);
    const mode = given['ssl-mode']?.toUpperCase() ?? (given['ssl-ca'] ? 'VERIFY_CA' : 'PREFERRED');
    if (!SSL_MODES.includes(mode)) fail(Exit.usage, `ssl-mode is one of ${SSL_MODES.join(', ')}`);
    const [ca, cert, key] = ['ssl-ca', 'ssl-cert', 'ssl-key'].map(
      (name) => given[name] && fs.readFileSync(given[name]),
    );
    const ssl = {
      ca,
      cert,
      key,
      rejectUnauthorized: mode.startsWith('VERIFY'),
      verifyIdentity: mode === 'VERIFY_IDENTITY',
    };
    const plain = {
      host: url.hostname.replace(/^\[|\]$/g, '') || 'localhost',
      port: Number(url.port || 3306),
      socketPath: given.socket,
      user: querystring.unescape(url.username),
      password: querystring.unescape(url.password) || process.env.MYSQL_PWD,
      database: querystring.unescape(url.pathname.slice(1)) || undefined,
      charset: 'utf8mb4',
      connectTimeout: QUERY_TIMEOUT_MS,
      keepAliveInitialDelay: QUERY_TIMEOUT_MS,
      supportBigNumbers: true,
    };
    return Connection.open(mode === 'DISABLED' ? plain : { ...plain, ssl })
      .catch((error) =>
        mode === 'PREFERRED' && codeOf(error) === NO_TLS
          ? Connection.open(plain)
          : Promise.reject(error),
      )
      .catch((error) =>
        fail(Exit.unreachable, `cannot connect to MySQL: ${messageOf(error) || codeOf(error)}`),
      );
  }

  static async open(options: mysql.ConnectionOptions): Promise<Connection> {
    const connection = new Connection(mysql.createConnection(options), options);
    try {
      // No setting of the server may hide rows, change how a table is shown, or keep an old snapshot.
      await connection.query(
        "SET autocommit = 1, sql_select_limit = 18446744073709551615, sql_mode = '', sql_quote_show_create = 1",
      );
      return connection;
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  async query<Row>(sql: string, values?: unknown[]): Promise<Row[]> {
    const timer = setTimeout(
      () => this.life.abort(new Error('it has stopped replying')),
      QUERY_TIMEOUT_MS,
    );
    try {
      const [rows] = await unlessAborted(
        this.driver.promise().query(sql, values),
        this.life.signal,
      );
      return rows as Row[];
    } catch (error) {
      if ((error as mysql.QueryError).fatal) this.life.abort(error);
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  close(): void {
    if (!this.life.signal.aborted) this.driver.end(() => {});
    this.life.abort(new Error('the connection was closed'));
  }
}

export const quote = (name: string): string => mysql.escapeId(name, true);
