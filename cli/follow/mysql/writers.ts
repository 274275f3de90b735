import { randomBytes } from 'node:crypto';
import { delay } from '../common/waiting.ts';
import type { Connection } from './connection.ts';

/** InnoDB refreshes its list of transactions only if nobody has read it for 100 ms. */
const POLL_MS = 120;

interface Transaction {
  readonly id: string;
  readonly hasWritten: number;
  readonly query: string | null;
}

/**
 * Waits until every transaction that has written by now is over. A commit is in the binlog before it
 * is visible, and a prepared XA transaction long before, so an earlier snapshot could lack rows that
 * have been streamed.
 */
export async function waitForWriters(connection: Connection): Promise<void> {
  // This puts our own query on the list, which shows that the list is new.
  await connection.query('START TRANSACTION WITH CONSISTENT SNAPSHOT');
  let awaited: string[] | undefined;
  for (;;) {
    const token = randomBytes(8).toString('hex');
    const all = await connection.query<Transaction>(
      `SELECT '${token}', CAST(trx_id AS CHAR) AS id, trx_rows_modified > 0 OR trx_state = 'COMMITTING' OR trx_mysql_thread_id = 0 AND trx_weight > 0 AS hasWritten, trx_query AS query FROM information_schema.INNODB_TRX`,
    );
    if (all.some(({ query }) => query?.includes(token))) {
      awaited = all
        .filter(({ id, hasWritten }) => awaited?.includes(id) ?? hasWritten)
        .map(({ id }) => id);
      if (awaited.length === 0) break;
    }
    await delay(POLL_MS * (1 + Math.random()), connection.life.signal);
  }
  await connection.query('COMMIT');
}
