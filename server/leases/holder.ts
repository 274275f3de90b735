import type { Session } from '../../engine/session/session.ts';

export interface LeaseRequest {
  readonly token: number;
  readonly wantedMs: number;
  readonly position: number;
  readonly atMs: number;
}

/** A replica or a mirror, as the server that grants its leases sees it. It outlives its connection. */
export abstract class Holder {
  /** The position up to which it has confirmed what it was sent. */
  acked = -1;
  endsAtMs = 0;
  /** A request that waits until it has confirmed what it had been sent by then. */
  request: LeaseRequest | undefined;

  constructor(readonly session: Session) {}

  /** The position after the last write that concerns it. */
  abstract get written(): number;
  abstract get isClosed(): boolean;
  /** Whether writers wait for it. Without that, a grant only tells it how fresh it is. */
  abstract get isLeased(): boolean;
  /** Sends the result of a request, after every write so far. */
  abstract sendGrant(token: number, grantedMs: number): void;
}
