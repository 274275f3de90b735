// A primary acknowledges a write only once every node of the in-sync set has it. The nodes that it
// waits for always include all that etcd lists, or may yet list through a change that is on its way.

import { performance } from 'node:perf_hooks';
import { hazard } from '../../client/hazard.ts';
import type { Session } from '../../engine/session/session.ts';
import type { Replica } from '../replication/replica.ts';
import type { Replication } from '../replication/replication.ts';

export const UNCONFIRMED =
  'CLUSTERDOWN The write may or may not have been kept, since this node is no longer the primary';

interface Wait {
  readonly session: Session;
  readonly offset: number;
  readonly sinceMs: number;
  readonly end: () => void;
}

export class InSync {
  /** By node ID, the offset that it must reach before it may be listed. */
  private readonly awaited = new Map<string, number>();
  /** Oldest first, and so by offset. */
  private waits: Wait[] = [];

  constructor(
    private readonly replication: Replication,
    /** The other members when this node took over. */
    members: readonly string[],
  ) {
    for (const id of members) this.awaited.set(id, replication.writtenOffset);
  }

  get size(): number {
    return this.waits.length;
  }

  get haveEveryWrite(): boolean {
    return this.confirmedOffset() >= this.replication.writtenOffset;
  }

  /** Even a write that changed nothing waits, since an earlier one of the same item may be in flight. */
  hold(session: Session): void {
    const offset = this.replication.writtenOffset;
    if (offset > this.confirmedOffset())
      this.waits.push({ session, offset, sinceMs: performance.now(), end: session.link.wait() });
  }

  review(): void {
    if (this.waits.length === 0) return;
    const confirmed = this.confirmedOffset();
    const pending = this.waits.findIndex(({ offset }) => offset > confirmed);
    for (const { end } of this.waits.splice(0, pending < 0 ? this.waits.length : pending)) end();
  }

  failAll(): void {
    if (!hazard('a write is left unconfirmed', this.waits.length > 0)) return;
    for (const { session, end } of this.waits.splice(0)) {
      session.acknowledgements.failure = UNCONFIRMED;
      end();
    }
  }

  /** The nodes that have kept a write waiting for this long. */
  laggards(timeoutMs: number): string[] {
    const [oldest] = this.waits;
    if (!oldest || performance.now() - oldest.sinceMs < timeoutMs) return [];
    return [...this.awaited.keys()].filter((id) =>
      hazard('a replica is too slow', this.ackedBy(id) < oldest.offset),
    );
  }

  /** Call only once etcd is known not to list them, and no change that would is on its way. */
  release(ids: readonly string[]): void {
    for (const id of ids) this.awaited.delete(id);
    this.review();
  }

  /** Begins to wait for each of these nodes that has caught up to `offset`. */
  awaitCaughtUp(ids: readonly string[], offset: number): void {
    for (const id of ids) {
      if (!this.awaited.has(id) && this.ackedBy(id) >= offset)
        this.awaited.set(id, this.replication.writtenOffset);
    }
  }

  /** The nodes that have every write which was acknowledged before the waiting for them began. */
  listable(): string[] {
    return [...this.awaited]
      .filter(([id, offset]) => !hazard('a replica has yet to catch up', this.ackedBy(id) < offset))
      .map(([id]) => id);
  }

  private confirmedOffset(): number {
    let offset = Number.POSITIVE_INFINITY;
    for (const id of this.awaited.keys()) offset = Math.min(offset, this.ackedBy(id));
    return offset;
  }

  private ackedBy(id: string): number {
    let found: Replica | undefined;
    for (const replica of this.replication.replicas.replicas.values())
      if (replica.session.announced.nodeId === id && !replica.isClosed) found = replica;
    return found?.ackedOffset ?? -1;
  }
}
