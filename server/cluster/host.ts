import type { ReplicationHost } from '../replication/host.ts';
import type { Replication } from '../replication/replication.ts';

/** What a cluster's node needs from the server. */
export interface ClusterHost extends ReplicationHost {
  readonly replication: Replication;
}
