// What a follower needs of a database. postgres/ and mysql/ provide it.

import type { ItemType } from '../../../filters/filter.ts';
import { BYTES } from '../../../filters/items/types.ts';
import type { Target } from './targets.ts';
import type { Batch } from './values.ts';

/** A place in the database's log. Later places are greater. */
export type LogPosition = bigint;

/** A database that leaves a query unanswered for this long counts as lost. */
export const QUERY_TIMEOUT_MS = 30_000;

/** Something that stands in the way of following, or deserves a warning. */
export interface Finding {
  readonly text: string;
  /** What mends it. */
  readonly sql?: string;
  readonly isWarning?: boolean;
}

export interface Database {
  /** Its URL, without a user or a password. */
  readonly name: string;
  /** Aborts once the stream or the main connection has failed. Nothing works after that. */
  readonly lost: AbortSignal;
  /** Checks the server's settings and the user's rights, and changes nothing. */
  review(): Promise<Finding[]>;
  /** `listener` gets the column's changes once it is prepared and the stream has started. */
  column(target: Target, listener: Listener): Column;
  /** From where the database has kept its log for us, if it has. */
  resumePoint(): Promise<LogPosition | undefined>;
  /** Starts the stream at the resume point, or else at the end of the log. */
  start(resumes: boolean): Promise<void>;
  /** Resolves once the listeners have every change that was committed before the call. */
  catchUp(): Promise<LogPosition>;
  /** Lets the database drop the log before this, or before all that has arrived. */
  confirm(position: LogPosition | undefined): void;
  /** Reads no more of the stream until the promise has settled. */
  pause(until: Promise<unknown>): void;
  /** Removes what keeps the log. */
  dropSlot(name: string): Promise<void>;
  close(): void;
}

export interface Description {
  /** SCHEMA.TABLE.COLUMN. */
  readonly name: string;
  /** Its SQL type, for messages. */
  readonly type: string;
  /** What matches its equality. Undefined if nothing does. */
  readonly itemType: ItemType | undefined;
  readonly isIndexed: boolean;
  readonly findings: readonly Finding[];
}

export interface Column {
  /** Changes nothing. */
  describe(): Promise<Description>;
  /** Has the database stream the column, as the table is now. Returns its fingerprint. */
  prepare(): Promise<string>;
  /** A text that changes with anything that could bring values in without streaming them. */
  fingerprint(): Promise<string>;
  estimateRows(): Promise<number>;
  /** Reads a snapshot that includes every transaction that was streamed before the call. */
  scan(signal: AbortSignal): Promise<AsyncIterable<Batch>>;
  /** Whether a row has this value. Undefined if no index can tell. */
  has(item: Buffer): Promise<boolean | undefined>;
  /** Undoes `prepare`. With `onlyIfRedoable`, it leaves what it could not set up again. */
  remove(onlyIfRedoable: boolean): Promise<void>;
}

export interface Listener {
  /** A value was inserted, or is that of an updated row. The bytes are only lent. */
  add(bytes: Buffer, from: number, to: number): void;
  countDeleted(rows: number): void;
  /** The column may have got values that the stream does not show. */
  spoil(reason: string): void;
}

/** The description of a column that cannot be found or read. */
export function unreadable(name: string, finding: Finding): Description {
  return { name, type: '', itemType: BYTES, isIndexed: false, findings: [finding] };
}
