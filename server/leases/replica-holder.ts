import { encodeCommand } from '../../protocol/command-writer.ts';
import type { Coverage } from '../replication/coverage.ts';
import { deadlinesOf } from '../replication/deadlines.ts';
import type { Replica } from '../replication/replica.ts';
import type { Replication } from '../replication/replication.ts';
import { Holder } from './holder.ts';

/** A replica that holds a lease on every key. Its positions are offsets in the replication stream. */
export class ReplicaHolder extends Holder {
  readonly isLeased = true;

  constructor(
    private readonly replica: Replica,
    private readonly replication: Replication,
    private readonly granter: { readonly coverage: Coverage | undefined },
  ) {
    super(replica.session);
    this.acked = replica.ackedOffset ?? -1;
  }

  get written(): number {
    return this.replication.writtenOffset;
  }

  get isClosed(): boolean {
    return this.replica.isClosed;
  }

  /** It goes to this replica alone, which leaves it out of the offset. */
  sendGrant(token: number, grantedMs: number): void {
    const { announced, store } = this.session;
    const coverage = announced.takesSlots ? this.granter.coverage : undefined;
    const news =
      coverage && coverage.revision !== announced.slotsRevision ? coverage.toArguments() : [];
    store.writes.flush();
    this.replica.forward(
      encodeCommand([
        'REPLCONF',
        'GRANT',
        grantedMs,
        'TOKEN',
        token,
        ...deadlinesOf(store),
        ...news,
      ]),
    );
  }
}
