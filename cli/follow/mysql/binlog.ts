import { randomInt } from 'node:crypto';
import type { Socket } from 'node:net';
import ZongJi, {
  type AnyBinlogEvent,
  type RotateEvent,
  type RowData,
  type RowsEvent,
  type UpdateRowData,
} from '@vlasky/zongji';
import type mysql from 'mysql2';
import type { Listener, LogPosition } from '../common/database.ts';
import { LogReader } from '../common/log-reader.ts';
import { onAbort, unlessAborted } from '../common/waiting.ts';

const COMMENTS = /^(?:\s|\/\*(?!M?!).*?\*\/|\/\*M?!\d*|(?:#|--\s)[^\n]*)+/s;
/** These change no row. */
const HARMLESS =
  /^(?:BEGIN|COMMIT|ROLLBACK|SAVEPOINT|RELEASE|XA|ANALYZE|FLUSH|GRANT|REVOKE|SET (?:PASSWORD|DEFAULT ROLE)|$)/i;
/** These change only what they name. Any other statement may reach a table through a trigger or a view. */
const DEFINITION = /^(?:ALTER|CREATE|DROP|RENAME|TRUNCATE|OPTIMIZE|REPAIR)\b/i;
const OFFSET_BITS = 40n;

/** A column that is wanted, by the names that the server has for it. */
export interface Route {
  readonly schema: string;
  readonly table: string;
  readonly column: string;
  readonly listener: Listener;
}

export interface LogFile {
  readonly name: string;
  readonly offset: number;
}

export function positionOf({ name, offset }: LogFile): LogPosition {
  return (BigInt(name.slice(name.lastIndexOf('.') + 1)) << OFFSET_BITS) + BigInt(offset);
}

/** Reads the row binlog. */
export class Binlog {
  reader!: LogReader;
  private readonly routes = new Map<Listener, Route>();
  private readonly source: ZongJi;
  private file = '';

  constructor(
    options: mysql.ConnectionOptions,
    private readonly life: AbortController,
  ) {
    this.source = new ZongJi(options);
  }

  route(route: Route): void {
    this.routes.set(route.listener, route);
    // On a stream that is running, this only changes the tables.
    if (this.source.ready) this.source.start({ includeSchema: this.tables() });
  }

  async start(from: LogFile): Promise<void> {
    const { source, life } = this;
    this.file = from.name;
    source.on('error', (error) => life.abort(explained(error)));
    source.on('binlog', (event) => {
      try {
        // Nothing may count after an event that could not be read.
        if (!life.signal.aborted) this.receive(event);
      } catch (error) {
        life.abort(error);
      }
    });
    const ready = new Promise<void>((resolve) => source.once('ready', resolve));
    // The server drops an earlier reader that has the same ID.
    source.start({
      serverId: randomInt(2 ** 30, 2 ** 31),
      filename: from.name,
      position: from.offset,
      includeSchema: this.tables(),
    });
    onAbort(life.signal, () => source.stop());
    // The library pauses its connection for its own ends, so we pause the socket below that.
    const socket = (): Socket | undefined =>
      (source.connection as { stream?: Socket } | null)?.stream;
    this.reader = new LogReader(
      { pause: () => socket()?.pause(), resume: () => socket()?.resume() },
      life,
    );
    this.reader.advance(positionOf(from));
    await unlessAborted(ready, life.signal);
  }

  private tables(): Record<string, string[]> {
    const tables: Record<string, string[]> = Object.create(null);
    for (const { schema, table } of this.routes.values())
      tables[schema] = [...(tables[schema] ?? []), table];
    return tables;
  }

  private receive(event: AnyBinlogEvent): void {
    this.reader.hear();
    const type = event.getTypeName();
    if ('rows' in event) this.readRows(event);
    else if (type === 'Query') this.readStatement((event as { query: string }).query);
    else if (['Unknown', 'TransactionPayload', 'PartialUpdateRows'].includes(type))
      this.spoil('the binlog has an event that cannot be read');

    if (type === 'Rotate') {
      const { binlogName, position } = event as RotateEvent;
      this.file = binlogName;
      this.reader.advance(positionOf({ name: binlogName, offset: position }));
    } else if (!('tableId' in event) && type !== 'Heartbeat')
      this.reader.advance(positionOf({ name: this.file, offset: event.nextPosition }));
  }

  private readRows(event: RowsEvent & { rows: unknown[] }): void {
    const { parentSchema, tableName, columns = [] } = event.tableMap[event.tableId];
    const type = event.getTypeName();
    for (const { schema, table, column, listener } of this.routes.values()) {
      if (schema !== parentSchema || table !== tableName) continue;
      const place = columns.findIndex(({ name }) => name === column);
      if (type === 'DeleteRows') listener.countDeleted(event.rows.length);
      // With a minimal row image, an insert leaves out a default. An update leaves out only what it keeps.
      else if (place < 0 || (type === 'WriteRows' && !isInImage(event, place)))
        listener.spoil('a row came without the column');
      else
        for (const row of event.rows) {
          const value = (type === 'UpdateRows' ? (row as UpdateRowData).after : (row as RowData))[
            column
          ];
          if (value === null) continue;
          const bytes = Buffer.isBuffer(value) ? value : Buffer.from(String(value));
          listener.add(bytes, 0, bytes.length);
        }
    }
  }

  private readStatement(query: string): void {
    const statement = query.replace(COMMENTS, '');
    if (HARMLESS.test(statement)) return;
    if (!DEFINITION.test(statement)) {
      this.spoil('a session has logged a statement in the place of its rows');
      return;
    }
    const lower = statement.toLowerCase().replaceAll('``', '`');
    const words = new Set(lower.split(/[^\w$]+/));
    for (const { table, listener } of this.routes.values()) {
      const name = table.toLowerCase();
      if (/^[\w$]+$/.test(name) ? words.has(name) : lower.includes(name))
        listener.spoil('its table has been altered');
    }
  }

  private spoil(reason: string): void {
    for (const { listener } of this.routes.values()) listener.spoil(reason);
  }
}

function isInImage(event: RowsEvent, place: number): boolean {
  const { columns_present_bitmap: present } = event as unknown as {
    columns_present_bitmap: Buffer;
  };
  return (present[place >> 3] & (1 << (place & 7))) !== 0;
}

function explained(error: Error): Error {
  return /schema changed/i.test(error.message)
    ? new Error(`${error.message} If this goes on, SET GLOBAL binlog_row_metadata = FULL;`)
    : error;
}
