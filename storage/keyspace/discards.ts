import type { Steps } from '../../kernel/index.ts';
import { type Entry, entryBytes } from './entry.ts';
import { releaseContents } from './rebuild.ts';
import type { SnapshotHook, Store } from './store.ts';

const STEP_ENTRIES = 256;

interface Flush {
  /** As the snapshot knows it. */
  readonly database: number;
  readonly entries: Entry[];
  /** The snapshot that was under way, which must still get these entries. */
  readonly snapshot: SnapshotHook | undefined;
}

/** The entries of flushed databases. No command can reach them, and they are released in slices. */
export class Discards {
  private readonly flushes: Flush[] = [];
  private readonly waiters: (() => void)[] = [];

  constructor(private readonly store: Store) {}

  get size(): number {
    return this.flushes.reduce((sum, { entries }) => sum + entries.length, 0);
  }

  add(database: number, entries: Entry[]): void {
    const { snapshot, slicer } = this.store;
    if (this.flushes.push({ database, entries, snapshot }) === 1) slicer.run(this.releaseAll());
  }

  afterRelease(then: () => void): void {
    if (this.flushes.length === 0) then();
    else this.waiters.push(then);
  }

  /** Returns false if there was nothing to release. */
  readonly releaseSome = (): boolean => {
    const [flush] = this.flushes;
    if (!flush) return false;
    const { database, entries, snapshot } = flush;
    for (const entry of entries.splice(-STEP_ENTRIES)) {
      if (snapshot === this.store.snapshot) snapshot?.beforeChange(database, entry);
      releaseContents(entry.contents, entry.rebuild);
      this.store.heap.chargeObjects(-entryBytes(entry));
    }
    if (entries.length === 0) this.flushes.shift();
    if (this.flushes.length === 0) for (const waiter of this.waiters.splice(0)) waiter();
    return true;
  };

  private *releaseAll(): Steps {
    while (this.releaseSome() && this.flushes.length > 0) {
      yield;
      while (this.store.snapshot?.catchUp()) yield;
    }
  }
}
