// What a call may ask of other servers, and how it runs commands on parts, wherever they are.

import type { Reply } from '../../client/replies.ts';
import type { Topology } from '../../protocol/topology.ts';

/** An error is returned, and not thrown. */
export type PeerReply = Reply;

/** Each has its own connection to a node, so that a lookup never waits behind a write or long work. */
export type Lane = 'lookups' | 'writes' | 'long' | 'builds';

interface PeersCluster {
  readonly topology: Topology;
  readonly isImporting: boolean;
  readonly term: number | undefined;
  serves(slot: number): boolean;
}

export interface Peers {
  /** Undefined on a single server. */
  readonly cluster: PeersCluster | undefined;
  /** Resolves once every replica has built the fuses that it has been sent, or after that long. */
  awaitBuilds(limitMs: number): Promise<void>;
  /** Runs an encoded command on the primary that has the slot. If that is unreachable, the reply is an error. */
  call(database: number, slot: number, command: Buffer, lane: Lane): Promise<PeerReply>;
  /**
   * The same, for a step of a change to a part. The step is sent only if `hasHead` holds at the last
   * moment, and cannot take effect after any later step for that part.
   */
  change(
    database: number,
    partKey: string,
    command: Buffer,
    hasHead: () => boolean,
  ): Promise<PeerReply>;
  /** Runs it on this server. Like a client's, a write returns once it cannot be lost. */
  callHere(database: number, command: Buffer): Promise<PeerReply>;
}
