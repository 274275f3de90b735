// What other commands must respect of a FOLLOWED filter.

import { hazard } from '../../client/hazard.ts';
import { refuse } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import type { Contents, Entry } from '../../storage/keyspace/entry.ts';
import type { Source } from '../../storage/keyspace/source.ts';

/** Refuses a lookup unless the filter is known to have every row but the latest. */
export function requireFresh({ settings }: Call, source: Source): void {
  if (!hazard('a followed filter is stale', !source.isFresh)) return;
  const cause = settings.replicaof
    ? 'a replica needs a lease, and a primary whose filter is current'
    : (source.reason ??
      (source.claimant ? 'its follower is behind or has stopped' : 'it has no follower'));
  refuse(`STALE the filter may lack rows that are over ${source.maxLagMs} ms old: ${cause}`);
}

/** The readers of a followed key count on its deadline, which any other filter would lack. */
export function refuseUnfollowing(
  { origin }: Call,
  replaced: Entry | undefined,
  next: Contents | undefined,
): void {
  if (replaced?.contents.isFollowed && !next?.isFollowed && !origin.isAccepted)
    refuse('ERR a FOLLOWED filter can be replaced only by another: unfollow or DEL it first');
}
