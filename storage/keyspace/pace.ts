import type { Steps } from '../../kernel/index.ts';
import type { Entry } from './entry.ts';

/** What visiting a key costs, as a number of bytes in its name. */
const KEY_WORK = 32;
const STEP_NAME_BYTES = 32 * 1024;

/** Cuts a walk over keys into steps. Matching or hashing a key takes time for each byte of its name. */
export class Pace {
  private work = 0;

  /** Counts a key that has been visited. */
  endsStep(key: string): boolean {
    this.work += KEY_WORK + key.length;
    if (this.work < STEP_NAME_BYTES) return false;
    this.work = 0;
    return true;
  }
}

/** The keys of the entries that are wanted. */
export function* selectKeys(
  entries: readonly Entry[],
  isWanted: (entry: Entry) => boolean,
): Steps<string[]> {
  const [keys, pace] = [[] as string[], new Pace()];
  for (const entry of entries) {
    if (isWanted(entry)) keys.push(entry.key);
    if (pace.endsStep(entry.key)) yield;
  }
  return keys;
}
