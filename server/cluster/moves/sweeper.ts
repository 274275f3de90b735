import { hazard } from '../../../client/hazard.ts';
import type { Steps } from '../../../kernel/index.ts';
import { slotOfKey } from '../../../protocol/slots.ts';
import { Pace } from '../../../storage/keyspace/pace.ts';
import type { Store } from '../../../storage/keyspace/store.ts';
import type { Logger } from '../../../storage/logger.ts';
import { counted } from '../../../text/figures.ts';

/**
 * What the keys of a slot are to this shard. A leftover is one that a move has left here, and that
 * the slot's owner is known to have. A stray is any other key of another shard's slot, as from an old
 * snapshot, and may be the only copy.
 */
export type Standing = 'own' | 'leftover' | 'stray';

/** Deletes leftovers, and counts strays. */
export class Sweeper {
  /** By slot, how many the latest sweep found. */
  strays = new Map<number, number>();
  private state: 'clean' | 'due' | 'sweeping' | 'stopped' = 'clean';
  private isRunning = false;
  private deletesStrays = false;

  constructor(
    private readonly store: Store,
    private readonly logger: Logger,
    private readonly standingOf: (slot: number) => Standing,
  ) {}

  get isClean(): boolean {
    return this.state === 'clean';
  }

  get strayKeys(): number {
    return [...this.strays.values()].reduce((sum, keys) => sum + keys, 0);
  }

  /** Call when the standing of a slot may have changed. */
  request({ deletesStrays = false } = {}): void {
    this.deletesStrays = deletesStrays;
    if (this.state !== 'stopped') this.state = 'due';
    this.tick();
  }

  tick(): void {
    if (this.state === 'due' && !this.isRunning) this.store.slicer.run(this.sweep());
  }

  stop(): void {
    this.state = 'stopped';
  }

  private *sweep(): Steps {
    const { databases, locks, writes } = this.store;
    const [[db], pace, strays] = [databases, new Pace(), new Map<number, number>()];
    Object.assign(this, { state: 'sweeping', isRunning: true });
    // Entries only move down, so this misses none that stays.
    for (let at = db.size - 1; at >= 0 && this.state !== 'stopped'; at--) {
      const entry = db.entries[at];
      const slot = slotOfKey(entry?.key ?? '');
      const standing = entry ? this.standingOf(slot) : 'own';
      if (hazard('a stray key is kept', standing === 'stray' && !this.deletesStrays)) {
        strays.set(slot, (strays.get(slot) ?? 0) + 1);
      } else if (standing !== 'own' && locks.isHeld(0, entry.key)) {
        this.state = 'due';
      } else if (standing !== 'own') {
        db.remove(entry);
        writes.record(0, ['DEL', entry.key]);
      }
      if (at > 0 && pace.endsStep(entry?.key ?? '')) yield;
    }
    // A long command may have yet to create its key.
    const isDone = !locks.isWriting((key) => this.standingOf(slotOfKey(key)) !== 'own');
    if (this.state === 'sweeping') this.state = isDone ? 'clean' : 'due';
    this.isRunning = false;
    this.report(strays);
  }

  private report(strays: Map<number, number>): void {
    const isNews = strays.size > this.strays.size;
    this.strays = strays;
    if (!isNews) return;
    this.logger.warning(
      `keeping ${counted(this.strayKeys, 'key')} in other shards' slots, as from a snapshot taken before a rebalance. ` +
        'No shard is known to have these, and none is served: copy or rebuild them, and then send CLUSTER DELSTRAYS',
    );
  }
}
