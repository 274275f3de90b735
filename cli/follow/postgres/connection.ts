import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import pg from 'pg';
import { addressOf } from '../../../client/address.ts';
import { codeOf, messageOf } from '../../../storage/errors.ts';
import { Exit, fail } from '../../shell/failure.ts';
import { type LogPosition, QUERY_TIMEOUT_MS } from '../common/database.ts';
import { onAbort, Turns, unlessAborted } from '../common/waiting.ts';

/** The stream and the scan must print a value alike, and no setting of the role may cut them short or hide rows. */
const SETTINGS = `SET client_encoding = 'UTF8'; SET bytea_output = hex; SET row_security = off; SET synchronous_commit = local;
  SET default_transaction_read_only = off; SET default_transaction_isolation = 'read committed'; SET statement_timeout = 0;
  SET idle_in_transaction_session_timeout = 0; SET jit = off; SET timezone = 'UTC'; SET datestyle = 'ISO';
  SET intervalstyle = 'postgres'; SET extra_float_digits = 1; SET lc_monetary = 'C'`;
const NO_TLS = 'The server does not support SSL connections';

/** The part of `pg` below its queries, which COPY needs. */
interface Wire extends EventEmitter {
  readonly stream: Socket;
  sendCopyFromChunk(chunk: Buffer): void;
}

/** One connection to PostgreSQL. Queries may overlap, and then take turns. */
export class Connection {
  /** The same for all connections to one run of one server. */
  serverRun = '';
  private readonly turns = new Turns();

  private constructor(
    private readonly client: pg.Client,
    readonly life: AbortController,
  ) {
    client.on('error', (error) => life.abort(error));
    onAbort(life.signal, () => this.wire.stream.destroy());
  }

  /** `sslmode` means what it does to libpq, where the default is `prefer`. */
  static async open(url: string, replicates = false): Promise<Connection> {
    const mode = /[?&]sslmode=([^&]*)/.exec(url)?.[1] ?? process.env.PGSSLMODE ?? 'prefer';
    const attempt = async (sslmode: string): Promise<Connection> => {
      const added = `uselibpqcompat=true&sslmode=${sslmode}${replicates ? '&replication=database' : ''}`;
      const client = new pg.Client({
        connectionString: `${url}${url.includes('?') ? '&' : '?'}${added}`,
        fallback_application_name: 'bloomery',
        connectionTimeoutMillis: QUERY_TIMEOUT_MS,
        keepAlive: true,
        keepAliveInitialDelayMillis: QUERY_TIMEOUT_MS,
      });
      const connection = new Connection(client, new AbortController());
      try {
        await client.connect();
        await connection.query(SETTINGS);
        [{ run: connection.serverRun }] = await connection.query<{ run: string }>(
          'SELECT extract(epoch FROM pg_postmaster_start_time())::text AS run',
        );
        return connection;
      } catch (error) {
        connection.close();
        throw error;
      }
    };
    const isOptional = mode === 'prefer' || mode === 'allow';
    return attempt(isOptional ? 'prefer' : mode)
      .catch((error) =>
        isOptional && messageOf(error) === NO_TLS ? attempt('disable') : Promise.reject(error),
      )
      .catch((error) =>
        fail(
          Exit.unreachable,
          `cannot connect to PostgreSQL: ${messageOf(error) || codeOf(error)}`,
        ),
      );
  }

  get name(): string {
    const { host, port, database } = this.client;
    return `postgres://${addressOf({ host, port })}/${database}`;
  }

  get wire(): Wire {
    return this.client.connection as unknown as Wire;
  }

  /** A query that has a name is planned only once. */
  async query<Row>(text: string, values?: unknown[], name?: string): Promise<Row[]> {
    return this.turns.take(async () => {
      const timer = setTimeout(
        () => this.life.abort(new Error('it has stopped replying')),
        QUERY_TIMEOUT_MS,
      );
      return this.queryPatiently<Row>(text, values, name).finally(() => clearTimeout(timer));
    });
  }

  /** For a connection that has one user, and a command that may take any time. */
  async queryPatiently<Row>(text: string, values?: unknown[], name?: string): Promise<Row[]> {
    this.life.signal.throwIfAborted();
    const result = await unlessAborted(this.client.query({ text, values, name }), this.life.signal);
    return result.rows;
  }

  close(): void {
    if (!this.life.signal.aborted) this.client.end().catch(() => {});
    this.life.abort(new Error('the connection was closed'));
  }
}

export const quote = pg.escapeIdentifier;

export function parseLsn(text: string): LogPosition {
  const [high, low] = text.split('/').map((half) => BigInt(`0x${half}`));
  return (high << 32n) | low;
}
