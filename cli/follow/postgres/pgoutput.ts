// Reads version 1 of PostgreSQL's logical replication messages, which has only committed transactions.

import type { Listener, LogPosition } from '../common/database.ts';

const [RELATION, INSERT, UPDATE, DELETE, COMMIT, NEW_ROW, TEXT] = Buffer.from('RIUDCNt');
/** After the type, the flags and the commit's own position. */
const COMMIT_END_AT = 10;

/** A column that is wanted, as it was last prepared. */
export interface Route {
  /** The table and its partitions or children. */
  readonly tables: ReadonlySet<number>;
  readonly column: string;
  readonly isBytea: boolean;
  readonly listener: Listener;
}

export class Decoder {
  private readonly routes = new Map<Listener, Route>();
  /** The column names of each table, as the stream last gave them. */
  private readonly names = new Map<number, string[]>();
  /** What follows from those two: the routes of a table, and the place of each one's column. */
  private readonly places = new Map<number, [Route, number][]>();

  route(route: Route): void {
    this.routes.set(route.listener, route);
    this.places.clear();
  }

  /** Reads the message at `at`. If that ends a transaction, it returns how far the log has been read. */
  read(bytes: Buffer, at: number): LogPosition | undefined {
    const type = bytes[at];
    if (type === COMMIT) return bytes.readBigUInt64BE(at + COMMIT_END_AT);
    if (type === RELATION) this.readRelation(bytes, at + 1);
    if (type !== INSERT && type !== UPDATE && type !== DELETE) return undefined;
    for (const [route, place] of this.placesIn(bytes.readUInt32BE(at + 1))) {
      if (type === DELETE) route.listener.countDeleted(1);
      else if (place < 0) route.listener.spoil('a row came without the column');
      else addValue(route, bytes, at + 5, place);
    }
    return undefined;
  }

  private readRelation(bytes: Buffer, start: number): void {
    const table = bytes.readUInt32BE(start);
    // Past the schema, the table's name and its replica identity.
    let at = bytes.indexOf(0, bytes.indexOf(0, start + 4) + 1) + 2;
    const names = Array<string>(bytes.readUInt16BE(at));
    at += 2;
    for (let place = 0; place < names.length; place++) {
      // Each has a byte of flags before its name, and a type and a modifier after it.
      const end = bytes.indexOf(0, at + 1);
      names[place] = bytes.toString('utf8', at + 1, end);
      at = end + 9;
    }
    this.names.set(table, names);
    this.places.delete(table);
  }

  private placesIn(table: number): [Route, number][] {
    let places = this.places.get(table);
    if (!places) {
      places = [...this.routes.values()]
        .filter(({ tables }) => tables.has(table))
        .map((route) => [route, this.names.get(table)?.indexOf(route.column) ?? -1]);
      this.places.set(table, places);
    }
    return places;
  }
}

/** An update may have the old row before the new. A null, and a long value that is unchanged, have no text. */
function addValue({ isBytea, listener }: Route, bytes: Buffer, start: number, place: number): void {
  const row =
    bytes[start] === NEW_ROW ? start : skipValues(bytes, start + 3, bytes.readUInt16BE(start + 1));
  const at = skipValues(bytes, row + 3, place);
  if (bytes[at] !== TEXT) return;
  const [from, to] = [at + 5, at + 5 + bytes.readUInt32BE(at + 1)];
  if (isBytea) {
    const value = Buffer.from(bytes.toString('latin1', from + '\\x'.length, to), 'hex');
    listener.add(value, 0, value.length);
  } else listener.add(bytes, from, to);
}

function skipValues(bytes: Buffer, start: number, count: number): number {
  let at = start;
  for (let left = count; left > 0; left--)
    at += bytes[at] === TEXT ? 5 + bytes.readUInt32BE(at + 1) : 1;
  return at;
}
