import { isUtf8 } from 'node:buffer';
import { createHash, randomBytes } from 'node:crypto';
import { codeOf, messageOf } from '../../../storage/errors.ts';
import { Exit, fail } from '../../shell/failure.ts';
import { type Column, type Description, type Listener, unreadable } from '../common/database.ts';
import { requireFit } from '../common/messages.ts';
import type { Name, Target } from '../common/targets.ts';
import { type Batch, Scan } from '../common/values.ts';
import { onAbort } from '../common/waiting.ts';
import { isInteger, itemTypeFor, MEMBERS, type Member, problemsOf } from './catalog.ts';
import { quote } from './connection.ts';
import type { Postgres } from './database.ts';

const [INVALID_DATA, UNDEFINED_OBJECT, NO_PRIVILEGE] = ['22', '42704', '42501'];
/** From this release on, a table whose identity has a generated column needs that published. */
const PUBLISHES_GENERATED = 180_000;
/** Before the first row of a binary COPY. */
const COPY_HEADER_BYTES = 19;
const RAW_UUID_BYTES = 16;

/** As in SQL, a name without quotes is in lower case. */
const folded = ({ text, isQuoted }: Name): string =>
  isQuoted ? text : text.replace(/[A-Z]/g, (c) => c.toLowerCase());

/** A column of a PostgreSQL table, and the publication through which it is streamed. */
export class PostgresColumn implements Column {
  readonly publication: string;
  private readonly table: string;
  private readonly column: string;
  /** As they were last read. */
  private members: Member[] = [];

  constructor(
    private readonly database: Postgres,
    { key, schema, table, column }: Target,
    private readonly listener: Listener,
  ) {
    this.table = [schema, table].flatMap((name) => (name ? quote(folded(name)) : [])).join('.');
    this.column = folded(column);
    const hash = createHash('sha256')
      .update(`${key}\0${folded(table)}`)
      .digest('hex')
      .slice(0, 8);
    this.publication = `bloomery_${key
      .toLowerCase()
      .replace(/[^a-z\d]/g, '_')
      .slice(0, 40)}_${hash}`;
  }

  async describe(): Promise<Description> {
    try {
      return this.descriptionOf(await this.read());
    } catch (error) {
      if (codeOf(error) !== NO_PRIVILEGE) throw error;
      const sql = `GRANT USAGE ON SCHEMA ${this.table.split('"."')[0]}" TO ${this.database.role};`;
      return unreadable(this.table, { text: messageOf(error), sql });
    }
  }

  async prepare(): Promise<string> {
    let members = await this.read();
    requireFit(this.descriptionOf(members).findings);
    if (!members.every(({ isPublished }) => isPublished)) {
      await this.database.aside(this.publishing(members));
      members = await this.read();
    }
    requireFit(this.descriptionOf(members).findings);
    if (!members.every(({ isPublished }) => isPublished))
      throw new Error(`${this.table} is being changed`);
    const { column, listener } = this;
    const tables = new Set(members.map(({ oid }) => oid));
    this.database.decoder.route({
      tables,
      column,
      listener,
      isBytea: members[0].baseType === 'bytea',
    });
    return this.fingerprintOf(members);
  }

  async fingerprint(): Promise<string> {
    const members = await this.read();
    // PostgreSQL is refusing the user's own updates of such a table, until this is done.
    if (
      members.some((member) => !member.hasIdentity && member.publishesChanges && member.mayPublish)
    )
      await this.database.aside(`ALTER PUBLICATION ${this.publication} SET (publish = 'insert')`);
    return this.fingerprintOf(members);
  }

  async estimateRows(): Promise<number> {
    type Explained = { 'QUERY PLAN': [{ Plan: { 'Plan Rows': number } }] };
    const [row] = await this.database.aside<Explained>(
      `EXPLAIN (FORMAT JSON) SELECT ${quote(this.column)} FROM ${this.table}`,
    );
    return row['QUERY PLAN'][0].Plan['Plan Rows'];
  }

  /** A commit can be streamed before it is visible, but a new slot's snapshot has every commit so far. */
  async scan(signal: AbortSignal): Promise<AsyncIterable<Batch>> {
    const column = quote(this.column);
    // `concat` prints a value as the stream does, which a cast to text does not.
    const value = this.members[0].baseType === 'bytea' ? column : `concat(${column})`;
    const connection = await this.database.connect(true);
    onAbort(signal, () => connection.close());
    const slot = temporarySlotName();
    await connection.query('BEGIN READ ONLY ISOLATION LEVEL REPEATABLE READ');
    await connection.queryPatiently(
      `CREATE_REPLICATION_SLOT ${slot} TEMPORARY LOGICAL pgoutput USE_SNAPSHOT`,
    );
    await connection.query(`SELECT pg_drop_replication_slot('${slot}')`);

    const scan = new Scan(connection.wire.stream);
    let start = COPY_HEADER_BYTES;
    // Each message is one row: a count of 1, a length, and the value. The last has only a count.
    connection.wire.on('copyData', ({ chunk }: { chunk: Buffer }) => {
      if (chunk.length > start + 2) scan.add(chunk, start + 6, chunk.length);
      start = 0;
    });
    connection
      .queryPatiently(
        `COPY (SELECT ${value} FROM ${this.table} WHERE ${column} IS DISTINCT FROM NULL) TO STDOUT (FORMAT binary)`,
      )
      .then(
        () => scan.finish(),
        (error) => scan.destroy(error),
      )
      .finally(() => connection.close());
    return scan;
  }

  async has(item: Buffer): Promise<boolean | undefined> {
    const [root] = this.members;
    const value =
      root && this.members.every(({ isIndexed }) => isIndexed)
        ? parameterFor(root, item)
        : undefined;
    if (value === undefined) return undefined;
    const query = `SELECT FROM ${this.table} WHERE ${quote(this.column)} = $1${isInteger(root) ? '::bigint' : ''} LIMIT 1`;
    try {
      return (await this.database.aside(query, [value])).length > 0;
    } catch (error) {
      if (codeOf(error)?.startsWith(INVALID_DATA)) return undefined;
      throw error;
    }
  }

  async remove(onlyIfRedoable: boolean): Promise<void> {
    const isRedoable =
      this.database.mayCreate && this.members.every(({ mayPublish }) => mayPublish);
    if (onlyIfRedoable && !isRedoable) return;
    await this.database.aside(`DROP PUBLICATION ${this.publication}`).catch((error) => {
      if (codeOf(error) === UNDEFINED_OBJECT) return;
      fail(
        Exit.failed,
        `${messageOf(error)}: have its owner run DROP PUBLICATION ${this.publication};`,
      );
    });
  }

  private async read(): Promise<Member[]> {
    this.members = await this.database.main.query<Member>(
      MEMBERS,
      [this.table, this.column, this.publication],
      'members',
    );
    return this.members;
  }

  private fingerprintOf(members: readonly Member[]): string {
    const { findings } = this.descriptionOf(members);
    return JSON.stringify([
      this.database.lineage,
      this.column,
      members.map(({ version }) => version),
      findings,
    ]);
  }

  private descriptionOf(members: readonly Member[]): Description {
    const [root] = members;
    const name = `${root?.name ?? this.table}.${/^[a-z_][a-z\d_]*$/.test(this.column) ? this.column : quote(this.column)}`;
    if (!root) return unreadable(name, { text: `there is no table ${this.table}` });
    if (root.type === null)
      return unreadable(name, { text: `${root.name} has no column ${quote(this.column)}` });
    const { role } = this.database;
    const findings = problemsOf(members, this.column, role);
    if (
      !members.every(({ isPublished }) => isPublished) &&
      !members.every(({ mayPublish }) => mayPublish) &&
      'rp'.includes(root.kind)
    )
      findings.push({
        text: `${role} may not publish ${root.name}, which takes its owner and CREATE on the database: have the owner run`,
        sql: this.publishing(members),
      });
    const type =
      root.locale === null ? root.type : `${root.type} with the collation "${root.locale}"`;
    return {
      name,
      type,
      itemType: itemTypeFor(root),
      isIndexed: members.every(({ isIndexed }) => isIndexed),
      findings,
    };
  }

  private publishing([{ name, publishesChanges }]: readonly Member[]): string {
    const generated =
      this.database.release >= PUBLISHES_GENERATED ? ', publish_generated_columns = stored' : '';
    const options = `(publish = 'insert, update, delete', publish_via_partition_root = false${generated})`;
    const publication = `PUBLICATION ${this.publication}`;
    return publishesChanges === null
      ? `CREATE ${publication} FOR TABLE ${name} WITH ${options};`
      : `ALTER ${publication} SET TABLE ${name}; ALTER ${publication} SET ${options};`;
  }
}

/** Undefined for an item that would only put an error into the database's log. */
function parameterFor(member: Member, item: Buffer): string | Buffer | undefined {
  if (member.baseType === 'bytea') return item;
  if (member.baseType === 'uuid' && item.length === RAW_UUID_BYTES) return item.toString('hex');
  const text = item.toString();
  if (isInteger(member))
    return /^\s*[+-]?\d{1,19}\s*$/.test(text) && BigInt.asIntN(64, BigInt(text)) === BigInt(text)
      ? text
      : undefined;
  return isUtf8(item) && !item.includes(0) ? text : undefined;
}

export const temporarySlotName = (): string => `bloomery_${randomBytes(8).toString('hex')}`;
