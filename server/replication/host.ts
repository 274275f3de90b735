import type { Host, LeaseControl } from '../../engine/session/host.ts';
import type { Session } from '../../engine/session/session.ts';
import type { Settings } from '../config/settings.ts';

/** What replication needs from the server, in addition to what commands need. */
export interface ReplicationHost extends Host {
  readonly settings: Settings;
  readonly leases: LeaseControl & {
    readonly outstandingMs: number;
    fence(): void;
    remember(leaseMs: number): boolean;
    announceLongest(): void;
    afterHolders(confirm: () => void): void;
    outstandingMsOf(counts: (holder: Session) => boolean): number;
    dropMirrors(drops?: (mirror: Session) => boolean): void;
  };
  /** The link to a primary is listed among the clients, as in Redis. */
  readonly clients: { readonly sessions: Set<Session>; takeId(): number };
  /** Applies the settings to the whole server, after REPLICAOF has changed one. */
  applySettings(): void;
}
