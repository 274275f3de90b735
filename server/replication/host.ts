import type { Host } from '../../commands/core/session/host.ts';
import type { Session } from '../../commands/core/session/session.ts';
import type { Settings } from '../config/settings.ts';

/** What replication needs of the server, beyond what the commands that a replica runs do. */
export interface ReplicationHost extends Host {
  readonly settings: Settings;
  /** The link to a primary is listed among the clients, as in Redis. */
  readonly clients: { readonly sessions: Set<Session>; takeId(): number };
  /** Makes the whole server follow its settings, after REPLICAOF has changed one. */
  applySettings(): void;
}
