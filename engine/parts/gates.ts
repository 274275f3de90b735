// Commands on a filter with parts share its key while they wait for those, and one that changes the
// head has it alone. These are not the store's locks, since a snapshot need not wait for a peer.

import type { Database } from '../../storage/keyspace/database.ts';

class Gate {
  sharers = 0;
  onUnshared: (() => void) | undefined = undefined;
  /** Settles when the work that has the key alone ends. */
  closed: Promise<void> | undefined = undefined;
}

export class Gates {
  /** For each database, by key. A gate that nobody uses is removed. */
  private readonly gates: Map<string, Gate>[] = [];

  /** What must end before this key can be used; undefined if nothing. */
  closureOf({ index }: Database, key: string): Promise<void> | undefined {
    return this.gates[index]?.get(key)?.closed;
  }

  closedKeys({ index }: Database): string[] {
    return [...(this.gates[index] ?? [])].flatMap(([key, { closed }]) => (closed ? key : []));
  }

  /** The key must not be closed. */
  async share(db: Database, key: string, work: () => Promise<void>): Promise<void> {
    const gate = this.gateOf(db, key);
    gate.sharers++;
    try {
      await work();
    } finally {
      if (--gate.sharers === 0 && gate.closed) gate.onUnshared?.();
      else if (gate.sharers === 0) this.gates[db.index].delete(key);
    }
  }

  /** None of the keys may be closed. If `work` throws, so do those who wait for it. */
  close(db: Database, keys: readonly string[], work: () => Promise<void>): Promise<void> {
    const gates = [...new Set(keys)].map((key) => this.gateOf(db, key));
    const unshared = gates.map(
      (gate) =>
        gate.sharers > 0 &&
        new Promise<void>((resolve) => {
          gate.onUnshared = resolve;
        }),
    );
    const closed = Promise.all(unshared)
      .then(work)
      .finally(() => {
        for (const key of keys) this.gates[db.index].delete(key);
      });
    for (const gate of gates) gate.closed = closed;
    return closed;
  }

  private gateOf({ index }: Database, key: string): Gate {
    this.gates[index] ??= new Map();
    const gate = this.gates[index].get(key) ?? new Gate();
    this.gates[index].set(key, gate);
    return gate;
  }
}
