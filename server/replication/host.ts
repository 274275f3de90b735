import type { ClusterControl, Host, LeaseControl } from '../../engine/session/host.ts';
import type { Session } from '../../engine/session/session.ts';
import type { Settings } from '../config/settings.ts';
import type { Coverage } from './coverage.ts';

/** What replication needs from the server, in addition to what commands need. */
export interface ReplicationHost extends Host {
  readonly settings: Settings;
  readonly cluster: (ClusterControl & { readonly coverage: Coverage }) | undefined;
  readonly leases: LeaseControl & {
    readonly outstandingMs: number;
    readonly hasOutdatedHolders: boolean;
    fence(): void;
    remember(leaseMs: number): boolean;
    announceLongest(): void;
    afterHolders(confirm: () => void): void;
    dropMirrors(drops?: (mirror: Session) => boolean): void;
  };
  /** The link to a primary is listed among the clients, as in Redis. */
  readonly clients: { readonly sessions: Set<Session>; takeId(): number };
  /** Applies the settings to the whole server, after REPLICAOF has changed one. */
  applySettings(): void;
}
