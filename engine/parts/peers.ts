// How a node runs commands on parts, wherever they are.

import type { Reply } from '../../client/replies.ts';

/** An error is returned, and not thrown. One that came from a node is an `ErrorReply`. */
export type PeerReply = Reply | Error;

/** Each has its own connection to a node, so that a lookup never waits behind a write or long work. */
export type Lane = 'lookups' | 'writes' | 'long' | 'builds';

export interface Peers {
  /** Runs an encoded command on the primary that has the slot. If that is unreachable, the reply is an error. */
  call(database: number, slot: number, command: Buffer, lane: Lane): Promise<PeerReply>;
  /** Runs it on this server. Like a client's, a write returns once it cannot be lost. */
  callHere(database: number, command: Buffer): Promise<PeerReply>;
}
