/** The memory that is kept for one reader of frozen arrays: a snapshot, a mirror or a client. */
export class UndoAccount {
  heldBytes = 0;
  /** The total ever held. It never falls, so its growth shows how much memory writes have needed. */
  totalBytes = 0;
  /** How many of the reader's arrays no filter has any more. */
  keptArrays = 0;

  constructor(readonly onGrowth?: () => void) {}

  /** A negative size gives memory back. */
  count(sizeBytes: number): void {
    this.heldBytes += sizeBytes;
    if (sizeBytes <= 0) return;
    this.totalBytes += sizeBytes;
    this.onGrowth?.();
  }
}
