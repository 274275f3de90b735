import type { ItemFilter } from '../../filters/filter.ts';

/** The filling of a filter that is to take over a key. `Database.setRebuild` changes it. */
export interface Rebuild {
  readonly id: string;
  readonly startedAtMs: number;
  /**
   * The key had no filter before, so its own filter is the one being filled. That may not be read
   * until the rebuild is committed, and so never if it has failed.
   */
  readonly isUnfinished: boolean;
  /** Undefined if the key is unfinished, or the rebuild has failed. */
  readonly successor: ItemFilter | undefined;
  readonly failure: string | undefined;
}

/** Of a finished key's failed rebuild, nothing is left but the reason, which snapshots leave out. */
export function isStored(rebuild: Rebuild | undefined): rebuild is Rebuild {
  return rebuild !== undefined && (rebuild.isUnfinished || rebuild.successor !== undefined);
}

/** The same rebuild, once it can no longer be committed. The first cause is kept. */
export function failed(rebuild: Rebuild, cause: string): Rebuild {
  return { ...rebuild, successor: undefined, failure: rebuild.failure ?? cause };
}
