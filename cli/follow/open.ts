import { Exit, fail } from '../shell/failure.ts';
import type { Database } from './common/database.ts';

/** Each driver is loaded only for its own URLs. No message repeats the URL, which may hold a password. */
export async function openDatabase(url: string, slot: string | undefined): Promise<Database> {
  const [, scheme, rest] = /^(\w+):\/\/[^/?#]*(.*)$/s.exec(url) ?? [];
  if (rest?.includes('@'))
    fail(
      Exit.usage,
      "in the database's URL, write a password's / as %2F, ? as %3F and # as %23, and any later @ as %40",
    );
  if (scheme === 'postgres' || scheme === 'postgresql')
    return (await import('./postgres/database.ts')).Postgres.open(url, slot);
  if (scheme !== 'mysql' && scheme !== 'mariadb')
    fail(
      Exit.usage,
      'give --from or BLOOMERY_FROM a URL that starts with postgres://, mysql:// or mariadb://',
    );
  if (slot !== undefined) fail(Exit.usage, '--slot is only for PostgreSQL');
  return (await import('./mysql/database.ts')).Mysql.open(url);
}
