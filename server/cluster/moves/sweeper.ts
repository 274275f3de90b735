import type { Steps } from '../../../kernel/index.ts';
import { slotOfKey } from '../../../protocol/slots.ts';
import { Pace } from '../../../storage/keyspace/pace.ts';
import type { Store } from '../../../storage/keyspace/store.ts';

/** Deletes the keys of slots that have moved away, or that a failed move has left here. */
export class Sweeper {
  private state: 'clean' | 'due' | 'sweeping' | 'stopped' = 'clean';
  private isRunning = false;

  constructor(
    private readonly store: Store,
    private readonly keeps: (slot: number) => boolean,
  ) {}

  get isClean(): boolean {
    return this.state === 'clean';
  }

  /** Call when there may be such keys. */
  request(): void {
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
    const [[db], pace] = [databases, new Pace()];
    Object.assign(this, { state: 'sweeping', isRunning: true });
    // Entries only move down, so this misses none that stays.
    for (let at = db.size - 1; at >= 0 && this.state !== 'stopped'; at--) {
      const entry = db.entries[at];
      if (entry && !this.keeps(slotOfKey(entry.key))) {
        if (locks.isHeld(0, entry.key)) {
          this.state = 'due';
        } else {
          db.remove(entry);
          writes.record(0, ['DEL', entry.key]);
        }
      }
      if (at > 0 && pace.endsStep(entry?.key ?? '')) yield;
    }
    // A long command may have yet to create its key.
    const isDone = !locks.isWriting((key) => !this.keeps(slotOfKey(key)));
    if (this.state === 'sweeping') this.state = isDone ? 'clean' : 'due';
    this.isRunning = false;
  }
}
