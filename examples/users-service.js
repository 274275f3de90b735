// An HTTP service over PostgreSQL, with a filter that spares it the queries for unknown users.
// "bloomery follow users.email" keeps the filter current: see docs/guarding-a-database.md.
//
//   PUT /users/EMAIL   201, or 503 if the database could not take the user
//   GET /users/EMAIL   200 with the user, or 404
//   GET /stats         the guard's counts

import http from 'node:http';
import { createGuard, createMirror } from 'bloomery';
import pg from 'pg';

const { DATABASE_URL, BLOOMERY_URL, MIRROR, PORT = 8080 } = process.env;

const db = new pg.Pool({ connectionString: DATABASE_URL }).on('error', (error) =>
  console.error(`database: ${error.message}`),
);
await db.query(`CREATE EXTENSION IF NOT EXISTS citext;
  CREATE TABLE IF NOT EXISTS users (email citext PRIMARY KEY, since date DEFAULT now())`);

// With MIRROR=1, lookups use a live copy of the filter in this process.
const guard = await (MIRROR ? createMirror : createGuard)({
  url: BLOOMERY_URL,
  key: 'users.email',
  onError: (error) => console.error(`filter: ${error.message}`),
});

async function findUser(email) {
  if (!(MIRROR ? guard.has(email) : await guard.mayExist(email))) return undefined;
  return (await db.query('SELECT * FROM users WHERE email = $1', [email])).rows[0];
}

async function createUser(email) {
  await db.query('INSERT INTO users (email) VALUES ($1) ON CONFLICT DO NOTHING', [email]);
  // So that the caller can read the row at once. If this fails, the row is still found within a second.
  await guard.add(email).catch(() => {});
}

async function handle({ method, url }) {
  if (url === '/stats') return [200, guard.stats()];
  const [, encoded] = /^\/users\/([^/]+)$/.exec(url) ?? [];
  if (!encoded || !['GET', 'PUT'].includes(method)) return [400, { error: 'no such route' }];
  const email = decodeURIComponent(encoded);
  if (method === 'PUT') {
    await createUser(email);
    return [201, { email }];
  }
  const user = await findUser(email);
  return user ? [200, user] : [404, { error: 'no such user' }];
}

http
  .createServer(async (request, response) => {
    const [status, body] = await handle(request).catch((error) => [503, { error: error.message }]);
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  })
  .listen(PORT, '127.0.0.1', () => console.log(`listening on http://127.0.0.1:${PORT}`));
