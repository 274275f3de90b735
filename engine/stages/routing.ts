// Whether this node is the one to run a call, by the key positions in the command table.

import { MAX_TEXT_BYTES } from '../../protocol/limits.ts';
import type { Request } from '../../protocol/request.ts';
import { slotOf } from '../../protocol/slots.ts';
import type { ClusterControl } from '../session/host.ts';
import type { Session } from '../session/session.ts';
import { lastPosition } from '../table/command.ts';
import type { CommandEntry } from '../table/registry.ts';

export const CLUSTER_DOWN = 'CLUSTERDOWN The cluster is down';
/** Dispatch does not send this: it makes the call wait, and then tries it again. */
export const SLOT_PAUSED = 'TRYAGAIN the slot is changing its owner';
const CROSS_SLOT = "CROSSSLOT Keys in request don't hash to the same slot";

/** The error that sends the client elsewhere; undefined if the call is for this node. */
export function redirectionOf(
  session: Session,
  cluster: ClusterControl,
  entry: CommandEntry,
  args: Request,
): string | undefined {
  const { transaction } = session;
  const { keys } = entry;
  if (transaction?.slot !== undefined && entry.name === 'exec')
    return redirectionFor(session, cluster, transaction.slot, transaction.hasWrites);
  if (!keys) return undefined;
  let slot = transaction?.slot;
  for (let at = keys.first; at <= lastPosition(keys, args); at += keys.step ?? 1) {
    if (args.length(at) > MAX_TEXT_BYTES)
      return `ERR a key or option is limited to ${MAX_TEXT_BYTES} bytes`;
    const next = slotOf(args.bytes, args.start(at), args.end(at));
    if (slot !== undefined && next !== slot) return CROSS_SLOT;
    slot = next;
  }
  if (transaction) transaction.slot = slot;
  return slot === undefined ? undefined : redirectionFor(session, cluster, slot, entry.isWrite);
}

export function redirectionFor(
  { modes }: Session,
  cluster: ClusterControl,
  slot: number,
  writes: boolean,
): string | undefined {
  const owner = cluster.topology.ownerOf(slot);
  if (!owner) return 'CLUSTERDOWN Hash slot not served';
  if (owner.name === cluster.shard) {
    if (cluster.isServing) return cluster.isPaused(slot) ? SLOT_PAUSED : undefined;
    if (!writes && modes?.readsFromReplica && cluster.isFreshReplica && !cluster.isMoving(slot))
      return undefined;
  }
  // The last owner may be sending clients here already.
  if (cluster.isServing && cluster.isPaused(slot)) return SLOT_PAUSED;
  const { primary } = owner;
  return primary && primary.id !== cluster.id
    ? `MOVED ${slot} ${primary.host}:${primary.port}`
    : CLUSTER_DOWN;
}
