import { type Filter, type ItemFilter, releaseFilter } from '../../filters/filter.ts';
import { type Head, isHead } from '../../filters/parts/head.ts';

/** The filling of a filter that is to take over a key. `Database.setRebuild` changes it. */
export type Rebuild = Filling | Failed;

interface Begun {
  readonly id: string;
  readonly startedAtMs: number;
  /**
   * The key had no filter before, so the key's own filter is the target. That filter may not be read
   * until the rebuild is committed, and so never if the rebuild has failed.
   */
  readonly isFirst: boolean;
}

export interface Filling extends Begun {
  readonly state: 'building';
  /** The filter that is being filled. */
  readonly target: ItemFilter;
  readonly failure?: undefined;
}

interface Failed extends Begun {
  readonly state: 'failed';
  readonly target?: undefined;
  readonly failure: string;
}

/** The filter that a rebuild holds besides the key's own. */
export function secondFilterOf(rebuild: Rebuild | undefined): ItemFilter | undefined {
  return rebuild?.isFirst ? undefined : rebuild?.target;
}

/** Of a failed rebuild that was not the first, only the reason is left, and snapshots leave that out. */
export function isStored(rebuild: Rebuild | undefined): rebuild is Rebuild {
  return rebuild !== undefined && (rebuild.isFirst || rebuild.state === 'building');
}

/** The same rebuild, once it can no longer be committed. The first cause is kept. */
export function failed({ id, startedAtMs, isFirst, failure }: Rebuild, cause: string): Rebuild {
  return { state: 'failed', id, startedAtMs, isFirst, failure: failure ?? cause };
}

/** Frees what a key holds, and the second filter of its rebuild. */
export function releaseContents(contents: Filter | Head, rebuild?: Rebuild): void {
  const second = secondFilterOf(rebuild);
  if (!isHead(contents)) releaseFilter(contents);
  if (second) releaseFilter(second);
}
