// Guards a SQLite table with a Bloom filter, as docs/guarding-a-database.md describes, and measures
// what that saves. Run it with `node examples/guard-sqlite.js` after `npm ci`.

import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { createServer } from 'bloomery';
import { Redis } from 'ioredis';
import sqlite from 'node-sqlite3-wasm';

const USERS = 200_000;
const LOOKUPS = 40_000;
const BATCH = 1000;

const directory = fs.mkdtempSync(path.join(os.tmpdir(), 'bloomery-example-'));
const db = new sqlite.Database(path.join(directory, 'users.db'));
db.exec(`
  CREATE TABLE users (id INTEGER PRIMARY KEY, email TEXT UNIQUE);
  WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${USERS})
  INSERT INTO users SELECT i, 'user' || i || '@example.com' FROM n`);
const select = db.prepare('SELECT id FROM users WHERE email = ?');

// With bf-strict, a filter that is missing is an error rather than "absent".
const server = await createServer({ 'bf-strict': true });
const redis = new Redis(server.url, { maxRetriesPerRequest: 0, retryStrategy: () => null }).on(
  'error',
  () => {},
);
const addToFilter = (emails) => redis.call('BF.INSERT', 'emails', 'NOCREATE', 'ITEMS', ...emails);

/** The filter first: if the row then fails, that costs one false positive and no more. */
async function createUser(email) {
  await addToFilter([email]);
  db.run('INSERT INTO users (email) VALUES (?)', email);
}

async function backfill() {
  const page = (after) =>
    db.all('SELECT id, email FROM users WHERE id > ? ORDER BY id LIMIT ?', [after, BATCH]);
  for (let rows = page(0); rows.length > 0; rows = page(rows.at(-1).id))
    await addToFilter(rows.map(({ email }) => email));
}

let queries = 0;

/** Only a definite 0 skips the database. Without an answer, every email may be there. */
async function findUsers(emails, isGuarded) {
  const answers = isGuarded
    ? await redis.call('BF.MEXISTS', 'emails', ...emails).catch(() => undefined)
    : undefined;
  const candidates = emails.filter((_, index) => !answers || answers[index]);
  queries += candidates.length;
  return candidates.flatMap((email) => select.all(email).map(({ id }) => id));
}

/** One lookup in twenty is for a user who exists. */
async function measure(isGuarded) {
  const startMs = performance.now();
  const found = [];
  queries = 0;
  for (let first = 0; first < LOOKUPS; first += BATCH) {
    const emails = Array.from(
      { length: BATCH },
      (_, index) => `${index % 20 ? 'visitor' : 'user'}${first + index + 1}@example.com`,
    );
    found.push(...(await findUsers(emails, isGuarded)));
  }
  return { found, queries, ms: performance.now() - startMs };
}

// Writers use the filter from before the backfill starts, and readers only after it has ended.
await redis.call('BF.RESERVE', 'emails', 0.01, 2 * USERS);
await Promise.all([backfill(), createUser('visitor2@example.com')]);

const [plain, guarded] = [await measure(false), await measure(true)];
await server.close();
const [stillFound] = await findUsers(['user7@example.com'], true);
if (String(plain.found) !== String(guarded.found) || stillFound !== 7)
  throw new Error('the guard lost a user');

console.log(
  `${LOOKUPS} lookups found the same ${guarded.found.length} users with and without the filter.`,
);
console.log(
  `Queries: ${plain.queries} without, ${guarded.queries} with; ${plain.queries - guarded.queries} saved.`,
);
console.log(
  `Time: ${plain.ms.toFixed(0)} ms without, ${guarded.ms.toFixed(0)} ms with; ${(plain.ms / guarded.ms).toFixed(1)} times faster.`,
);
console.log('With the server stopped, lookups went straight to the database.');

redis.disconnect();
select.finalize();
db.close();
fs.rmSync(directory, { recursive: true });
