import os from 'node:os';

/** The memory of the machine, or of the container if that has a lower limit. */
export function availableBytes(): number {
  return Math.min(os.totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY);
}
