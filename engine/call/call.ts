import type { Argument } from '../../protocol/command-writer.ts';
import type { ReplyWriter } from '../../protocol/reply-writer.ts';
import type { Request } from '../../protocol/request.ts';
import type { UndoAccount } from '../../storage/frozen/undo-account.ts';
import type { Database } from '../../storage/keyspace/database.ts';
import type { Entry } from '../../storage/keyspace/entry.ts';
import type { Store } from '../../storage/keyspace/store.ts';
import type { Origin } from './origin.ts';
import type { CommandSettings } from './settings.ts';

/** One call of a command. This is all that a command on filters or keys can reach. */
export interface Call {
  /** The command's, in lower case. */
  readonly name: string;
  readonly args: Request;
  readonly reply: ReplyWriter;
  readonly origin: Origin;
  /** It stays the same while the call runs, and throughout a transaction, so no key expires midway. */
  readonly nowMs: number;
  readonly db: Database;
  readonly store: Store;
  readonly settings: CommandSettings;
  readonly writes: boolean;
  /** Whether other calls may run between two of its steps. */
  readonly isSliced: boolean;
  /** Counts what writes make the server keep for the caller's unread dumps. */
  readonly frozen: UndoAccount;
  /** Records a write for the log, the replicas and the mirrors. */
  record(...args: Argument[]): void;
  /** Records the call as it came, for one whose effect depends on no setting and no clock. */
  recordRequest(): void;
  /** Notes that a key has been used, for OBJECT IDLETIME. */
  touch(entry: Entry): void;
  /** Counts a keyspace hit or miss, for INFO. */
  countRead(isHit: boolean): void;
}
