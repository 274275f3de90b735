// A primary-key lookup in PostgreSQL, with no filter, a guard or a mirror in front of it.

import pg from 'pg';
import { createGuard } from '../library/guard/guard.ts';
import { createMirror } from '../library/mirror/mirror.ts';
import { figure, median, table } from './support/report.ts';
import { startBloomery } from './support/targets.ts';

const ROWS = 1_000_000;
const REQUESTS = 20_000;
const CONCURRENCIES = [1, 32];
const POOL_SIZE = 10;
/** One request in this many is for a row that exists. */
const PRESENT_EVERY = 10;
/** Has no factor in common with ROWS, so that requests spread over the table. */
const STEP = 7919;

const idOf = (request: number): string =>
  `${request % PRESENT_EVERY === 0 ? 'user' : 'visitor'}${((request * STEP) % ROWS) + 1}`;

export async function benchGuard(databaseUrl: string, rounds: number): Promise<void> {
  const db = new pg.Pool({ connectionString: databaseUrl, max: POOL_SIZE });
  await db.query(`DROP TABLE IF EXISTS bloomery_bench;
    CREATE TABLE bloomery_bench AS SELECT 'user' || n AS id, n FROM generate_series(1, ${ROWS}) n;
    ALTER TABLE bloomery_bench ADD PRIMARY KEY (id); ANALYZE bloomery_bench`);
  const server = await startBloomery([]);
  await server.call(`BF.RESERVE ids 0.01 ${ROWS}`);
  const guard = await createGuard({
    url: `redis://127.0.0.1:${server.port}`,
    key: 'ids',
    timeoutMs: 5000,
  });
  await guard.addMany(Array.from({ length: ROWS }, (_, row) => `user${row + 1}`));

  const mirror = await createMirror({ url: `redis://127.0.0.1:${server.port}`, key: 'ids' });

  let queries = 0;
  const query = async (id: string): Promise<boolean> => {
    queries++;
    const text = 'SELECT n FROM bloomery_bench WHERE id = $1';
    return (await db.query({ name: 'find', text, values: [id] })).rowCount === 1;
  };
  const ways = {
    'no filter': query,
    guard: async (id: string) => (await guard.mayExist(id)) && query(id),
    mirror: async (id: string) => mirror.has(id) && query(id),
  };

  const row = table(`Lookups in ${figure(ROWS)} rows, 90% absent, median of ${rounds} rounds`, [
    'concurrency',
    'way',
    'time per request (µs)',
    'requests a second',
    'queries per 100 requests',
  ]);
  for (const concurrency of CONCURRENCIES) {
    const results = Object.entries(ways).map(([name, find]) => ({
      name,
      find,
      seconds: [] as number[],
      queries: 0,
    }));
    for (let round = 0; round < rounds; round++) {
      for (const result of results) {
        queries = 0;
        result.seconds.push(await secondsFor(result.find, concurrency));
        result.queries = queries;
      }
    }
    for (const { name, seconds, queries } of results) {
      const rate = REQUESTS / median(seconds);
      const figures = [(1e6 * concurrency) / rate, rate, (100 * queries) / REQUESTS];
      row(concurrency, name, ...figures.map(figure));
    }
  }
  await db.query('DROP TABLE bloomery_bench');
  await Promise.all([guard.close(), mirror.close(), db.end()]);
  await server.stop();
}

async function secondsFor(
  find: (id: string) => Promise<boolean>,
  concurrency: number,
): Promise<number> {
  let next = 0;
  const work = async (): Promise<void> => {
    for (let request = next++; request < REQUESTS; request = next++)
      if ((await find(idOf(request))) !== (request % PRESENT_EVERY === 0))
        throw new Error(`${idOf(request)} got the wrong result`);
  };
  const startMs = performance.now();
  await Promise.all(Array.from({ length: concurrency }, work));
  return (performance.now() - startMs) / 1000;
}
