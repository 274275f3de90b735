import { isUtf8 } from 'node:buffer';
import type { ItemType } from '../../../filters/filter.ts';
import { BYTES, FOLDED, INTEGER, UUID } from '../../../filters/items/types.ts';
import { codeOf } from '../../../storage/errors.ts';
import {
  type Column,
  type Description,
  type Finding,
  type Listener,
  unreadable,
} from '../common/database.ts';
import { requireFit } from '../common/messages.ts';
import type { Target } from '../common/targets.ts';
import { type Batch, Scan } from '../common/values.ts';
import { onAbort } from '../common/waiting.ts';
import { quote } from './connection.ts';
import type { Mysql } from './database.ts';
import { waitForWriters } from './writers.ts';

const MISSING = ['ER_NO_SUCH_TABLE', 'ER_BAD_DB_ERROR', 'ER_NO_DB_ERROR'];
const DENIED = [
  'ER_TABLEACCESS_DENIED_ERROR',
  'ER_COLUMNACCESS_DENIED_ERROR',
  'ER_DBACCESS_DENIED_ERROR',
];
const INTEGERS = /^(?:tiny|small|medium|big)?int$/;
const BINARIES = /binary$|blob$/;
const TEXTS = /char$|text$/;
/** The collations that `folded` was made from, and stricter forms of them. */
const COVERED =
  /^(?:utf8(?:mb[34])?|ascii)_(?:(?:general|unicode|unicode_520)(?:_nopad)?_ci|(?:uca1400|0900)(?:_nopad)?_a[is]_c[is]|(?:nopad_|0900_)?bin)$/;
const RAW_UUID_BYTES = 16;

interface Facts {
  readonly schema: string;
  readonly table: string;
  readonly column: string;
  readonly tableType: string;
  readonly engine: string | null;
  readonly rows: number | null;
  readonly dataType: string;
  readonly type: string;
  readonly collation: string | null;
  readonly extra: string;
  readonly index: string | null;
}

const IN_TABLE = 'TABLE_SCHEMA = ? AND TABLE_NAME = ?';
const FACTS = `
  SELECT c.TABLE_SCHEMA AS \`schema\`, c.TABLE_NAME AS \`table\`, COLUMN_NAME AS \`column\`, TABLE_TYPE AS tableType, ENGINE AS engine,
    TABLE_ROWS AS \`rows\`, DATA_TYPE AS dataType, COLUMN_TYPE AS type, COLLATION_NAME AS \`collation\`, EXTRA AS extra,
    (SELECT MIN(INDEX_NAME) FROM information_schema.STATISTICS s
      WHERE ${IN_TABLE} AND s.COLUMN_NAME = c.COLUMN_NAME AND SEQ_IN_INDEX = 1 AND INDEX_TYPE = 'BTREE') AS \`index\`
  FROM (SELECT * FROM information_schema.COLUMNS WHERE ${IN_TABLE} AND COLUMN_NAME = ?) c,
    (SELECT * FROM information_schema.TABLES WHERE ${IN_TABLE}) t`;

/** A column of a MySQL or MariaDB table. */
export class MysqlColumn implements Column {
  private readonly names: [schema: string, table: string];
  private readonly table: string;
  /** As they were when it was last described. */
  private facts!: Facts;

  constructor(
    private readonly database: Mysql,
    private readonly target: Target,
    private readonly listener: Listener,
  ) {
    this.names = [target.schema?.text ?? database.schema, target.table.text];
    this.table = this.names.map(quote).join('.');
  }

  async describe(): Promise<Description> {
    const { names, table, database } = this;
    const column = this.target.column.text;
    const name = [...names, column].join('.');
    if (names[0] === '')
      return unreadable(name, { text: 'name a database in the URL, or give SCHEMA.TABLE.COLUMN' });
    let definition: string;
    try {
      // The binlog is read by the place of each column, so all of them must be visible.
      await database.aside(`SELECT * FROM ${table} LIMIT 0`);
      definition = await this.definition();
    } catch (error) {
      if (MISSING.includes(codeOf(error) ?? ''))
        return unreadable(name, { text: `there is no table ${table}` });
      if (!DENIED.includes(codeOf(error) ?? '')) throw error;
      return unreadable(name, {
        text: `${database.user} may not read ${table}, or there is none`,
        sql: `GRANT SELECT ON ${table} TO ${database.user};`,
      });
    }
    const [facts] = await database.aside<Facts>(FACTS, [...names, ...names, column, ...names]);
    if (!facts) return unreadable(name, { text: `${table} has no column ${quote(column)}` });
    this.facts = facts;
    const type = facts.collation
      ? `${facts.type} with the collation ${facts.collation}`
      : facts.type;
    const findings = [
      ...problemsOf(facts, definition, name),
      ...(await database.findingsOnSchema(facts.schema)),
    ];
    // MariaDB keeps a long UNIQUE key in a column that only the binlog shows.
    if (/UNIQUE KEY .* USING HASH/.test(definition) && !database.readsHiddenColumns)
      findings.push({
        text: `${table} has a hidden column, which the binlog must name`,
        sql: 'SET GLOBAL binlog_row_metadata = FULL;',
      });
    // Advice to give --as would not help a column that cannot be read.
    const itemType = isReadAlike(facts) ? itemTypeFor(facts) : BYTES;
    return { name, type, itemType, isIndexed: facts.index !== null, findings };
  }

  async prepare(): Promise<string> {
    // Taken first, so that a change while we look shows as a change later.
    const fingerprint = await this.fingerprint();
    requireFit((await this.describe()).findings);
    this.database.binlog.route({ ...this.facts, listener: this.listener });
    return fingerprint;
  }

  /** The binlog shows most changes of a table, but not those of a session that has turned it off. */
  async fingerprint(): Promise<string> {
    const definition = await this.definition().catch((error) => {
      if ([...MISSING, ...DENIED].includes(codeOf(error) ?? '')) return '';
      throw error;
    });
    const created = await this.database.main.query(
      `SELECT CREATE_TIME FROM information_schema.TABLES WHERE ${IN_TABLE}`,
      this.names,
    );
    return JSON.stringify([definition.replace(/ AUTO_INCREMENT=\d+/, ''), created]);
  }

  async estimateRows(): Promise<number> {
    return Number(this.facts.rows);
  }

  async scan(signal: AbortSignal): Promise<AsyncIterable<Batch>> {
    const connection = await this.database.connect();
    onAbort(signal, () => connection.close());
    await waitForWriters(connection);
    const { column, dataType } = this.facts;
    // A sum has no ZEROFILL, as the binlog has none.
    const printed = INTEGERS.test(dataType) ? `${quote(column)} + 0` : quote(column);
    const value = BINARIES.test(dataType)
      ? printed
      : `CAST(CONVERT(${printed} USING utf8mb4) AS BINARY)`;
    const scan = new Scan(connection.driver);
    onAbort(
      connection.life.signal,
      () => scan.readableEnded || scan.destroy(connection.life.signal.reason),
    );
    connection.driver
      .query({
        sql: `SELECT ${value} FROM ${this.table} WHERE ${quote(column)} IS NOT NULL`,
        rowsAsArray: true,
      })
      .on('result', (row) => {
        const [bytes] = row as unknown as Buffer[];
        // A value that is over max_allowed_packet becomes null.
        if (bytes) scan.add(bytes, 0, bytes.length);
        else scan.destroy(new Error('a value is too long to be read'));
      })
      .on('error', (error) => scan.destroy(error))
      .on('end', () => scan.finish());
    return scan.on('close', () => connection.close());
  }

  async has(item: Buffer): Promise<boolean | undefined> {
    const { column, dataType, index } = this.facts;
    const value = parameterFor(dataType, item);
    if (index === null || value === undefined) return undefined;
    const query = `SELECT 1 FROM ${this.table} FORCE INDEX (${quote(index)}) WHERE ${quote(column)} = ? LIMIT 1`;
    return (await this.database.aside(query, [value])).length > 0;
  }

  /** Nothing is set up in the database. */
  async remove(): Promise<void> {}

  private async definition(): Promise<string> {
    const [row] = await this.database.main.query<Record<string, string>>(
      `SHOW CREATE TABLE ${this.table}`,
    );
    return row['Create Table'] ?? '';
  }
}

function itemTypeFor({ dataType, collation }: Facts): ItemType | undefined {
  if (INTEGERS.test(dataType)) return INTEGER;
  if (dataType === 'uuid') return UUID;
  if (BINARIES.test(dataType)) return BYTES;
  return TEXTS.test(dataType) && COVERED.test(collation ?? '') ? FOLDED : undefined;
}

/** Whether the scan and the binlog give the same item for a value. */
function isReadAlike(facts: Facts): boolean {
  return TEXTS.test(facts.dataType)
    ? /^(?:utf8|ascii|latin1)/.test(facts.collation ?? '')
    : itemTypeFor(facts) !== undefined;
}

function problemsOf(facts: Facts, definition: string, name: string): Finding[] {
  const { tableType, engine, extra, column, type, collation } = facts;
  const table = `${quote(facts.schema)}.${quote(facts.table)}`;
  if (tableType !== 'BASE TABLE')
    return [{ text: `${table} is of the type ${tableType}, not a plain table` }];
  const problems: Finding[] = [];
  if (engine !== 'InnoDB')
    problems.push({
      text: `${table} uses ${engine}, which cannot be read without holding up its writers`,
      sql: `ALTER TABLE ${table} ENGINE = InnoDB;`,
    });
  if (/(?:VIRTUAL|STORED) GENERATED/.test(extra))
    problems.push({ text: `${name} is generated, so its values may not be in the binlog` });
  const cascades = [
    ...definition.matchAll(/FOREIGN KEY \((.*?)\) REFERENCES .* ON UPDATE CASCADE/g),
  ];
  if (cascades.some(([, columns]) => columns.includes(quote(column))))
    problems.push({ text: `${name} has ON UPDATE CASCADE, whose changes are not in the binlog` });
  if (!isReadAlike(facts))
    problems.push({
      text: `${name} is ${collation ? `${type} in ${collation}` : type}, but only integers, UUIDs, binary strings, and text in UTF-8, ASCII or latin1 can be followed`,
    });
  return problems;
}

function parameterFor(dataType: string, item: Buffer): string | bigint | Buffer | undefined {
  if (BINARIES.test(dataType)) return item;
  if (dataType === 'uuid' && item.length === RAW_UUID_BYTES) return item.toString('hex');
  const text = item.toString();
  if (INTEGERS.test(dataType)) return /^\s*[+-]?\d{1,20}\s*$/.test(text) ? BigInt(text) : undefined;
  return isUtf8(item) ? text : undefined;
}
