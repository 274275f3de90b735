import type { SlotSet } from '../../../protocol/topology.ts';

/** The slots whose calls wait, while it is being decided who owns them. */
export class Pause {
  slots: SlotSet | undefined = undefined;
  /** Resolves when those calls should be tried again. */
  over: Promise<void> | undefined = undefined;
  private release = (): void => {};

  begin(slots: SlotSet): void {
    this.release();
    this.slots = slots;
    this.over = new Promise((resolve) => {
      this.release = resolve;
    });
  }

  end(): void {
    this.release();
    this.slots = undefined;
    this.over = undefined;
  }

  /** Lets the calls go on to their errors, for a node that has lost touch with etcd. The slots stay paused. */
  wake(): void {
    if (this.slots) this.begin(this.slots);
  }
}
