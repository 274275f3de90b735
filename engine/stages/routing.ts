// Whether this node is the one to run a call, by the key positions in the command table.

import { hazard } from '../../client/hazard.ts';
import { MAX_TEXT_BYTES } from '../../protocol/limits.ts';
import { slotOf } from '../../protocol/slots.ts';
import type { SlotSet } from '../../protocol/topology.ts';
import type { ClusterControl } from '../session/host.ts';
import type { ServerCall } from '../session/server-call.ts';
import { positionsIn } from '../table/keys.ts';
import { type Verdict, waitFor } from './verdict.ts';

export const CLUSTER_DOWN = 'CLUSTERDOWN The cluster is down';
const FORMER_OWNER = 'CLUSTERDOWN another connection has taken over the part';
const CROSS_SLOT = "CROSSSLOT Keys in request don't hash to the same slot";

export function checkSlot(call: ServerCall, cluster: ClusterControl): Verdict {
  const { session, command, args } = call;
  const { transaction } = session;
  let slot = transaction?.slot;
  if (!command.keys && !call.transaction) return undefined;
  for (const at of positionsIn(command.keys, args)) {
    if (args.length(at) > MAX_TEXT_BYTES)
      return `ERR a key or option is limited to ${MAX_TEXT_BYTES} bytes`;
    const next = slotOf(args.bytes, args.start(at), args.end(at));
    if (slot !== undefined && next !== slot) return CROSS_SLOT;
    slot = next;
  }
  if (transaction) transaction.slot = slot;
  return slot === undefined ? undefined : checkOwner(call, cluster, slot, call.writes);
}

/** See server/cluster/part-owners.ts. */
export function checkPartOwner(
  { session, command, args }: ServerCall,
  cluster: ClusterControl,
): Verdict {
  if (!session.announced.changesParts || !command.isWrite) return undefined;
  const isLate = !cluster.ownsPart(session, args.excerpt(1));
  return hazard('a step for a part comes from a former owner', isLate) ? FORMER_OWNER : undefined;
}

export function checkLeasedSlots({ command, args }: ServerCall, leased: SlotSet): Verdict {
  const isElsewhere = (at: number): boolean =>
    !leased.has(slotOf(args.bytes, args.start(at), args.end(at)));
  return hazard(
    'a replica is asked for the key of another shard',
    positionsIn(command.keys, args).some(isElsewhere),
  )
    ? "MASTERDOWN This replica's primary does not serve that key's slot."
    : undefined;
}

/** Sends the client elsewhere, or makes the call wait while its slot is changing its owner. */
export function checkOwner(
  call: ServerCall,
  cluster: ClusterControl,
  slot: number,
  writes: boolean,
): Verdict {
  const owner = cluster.topology.ownerOf(slot);
  if (!owner) return 'CLUSTERDOWN Hash slot not served';
  const isOwn = owner.name === cluster.shard;
  if (cluster.isServing) {
    // If the slot is coming here, its last owner may be sending clients already.
    if (cluster.isPaused(slot)) return waitFor(call, cluster.pause as Promise<void>);
    if (isOwn) return undefined;
  } else if (isOwn && !writes && call.session.modes?.readsFromReplica) {
    if (cluster.isFreshReplica && !cluster.isMoving(slot)) return undefined;
  }
  const { primary } = owner;
  return primary && primary.id !== cluster.id
    ? `MOVED ${slot} ${primary.host}:${primary.port}`
    : CLUSTER_DOWN;
}
