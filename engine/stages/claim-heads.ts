// The part of the claim stage for keys that hold heads. Calls on parts share their head while they
// wait for the parts, and a call that changes the head has it alone.

import { hazard } from '../../client/hazard.ts';
import { FAMILIES } from '../../filters/families/traits.ts';
import { MAX_TEXT_BYTES } from '../../protocol/limits.ts';
import { slotOfKey } from '../../protocol/slots.ts';
import type { Database } from '../../storage/keyspace/database.ts';
import type { HeadEntry } from '../../storage/keyspace/entry.ts';
import { Claim } from '../../storage/keyspace/locks.ts';
import { WRONG_TYPE } from '../arguments/errors.ts';
import { HEAD_ONLY, type PartedForm, UNCHECKED, unsupportedWithParts } from '../parts/form.ts';
import { needsRepair } from '../parts/repair.ts';
import type { ServerCall } from '../session/server-call.ts';
import { positionsIn } from '../table/keys.ts';
import { needsOf } from './needs.ts';
import { checkOwner } from './routing.ts';
import { type Verdict, waitFor } from './verdict.ts';

const CHANGE_UNDER_WAY = 'TRYAGAIN a change to the parts of this filter is under way';
/** By the name of a group of commands: the family that they need. */
const FAMILY_OF_GROUP = new Map(FAMILIES.map(({ prefix, name }) => [prefix.toLowerCase(), name]));

/** Sets `call.form` if the call is to run on parts. */
export function claimHeads(call: ServerCall): Verdict {
  const { command, db } = call;
  if (db.heads.size === 0 && !command.reachesHeads && !call.transaction) return undefined;
  const { withParts } = command;
  if (call.origin.isInternal || withParts === UNCHECKED) return undefined;

  const leaving = findLeaving(call);
  if (leaving) return call.session.isInExec ? CHANGE_UNDER_WAY : awaitRepair(call, ...leaving);

  const heads = headsOf(call);
  if (heads.length === 0 && !command.comesToParts?.(call, call.host.peers)) {
    // These can reach a head without naming it.
    const mustWait = call.transaction || command.command.usesAllKeys === 'writes';
    return mustWait && !call.store.headLocks.isIdle ? acquire(call) : undefined;
  }
  const form = withParts === HEAD_ONLY ? undefined : withParts;
  const halfChanged = form?.skipsRepair ? undefined : heads.find((entry) => needsRepair(db, entry));
  if (call.session.isInExec) {
    if (withParts !== HEAD_ONLY) return unsupportedWithParts(`${nameOf(call)} in a transaction`);
    return halfChanged && CHANGE_UNDER_WAY;
  }
  const isRepairing = halfChanged && call.host.repairs.underWay(db, halfChanged.key);
  return (
    (isRepairing ? undefined : acquire(call, form)) ??
    (halfChanged ? awaitRepair(call, db, halfChanged) : take(call, heads, form))
  );
}

/** A filter that has been renamed from one of the call's keys. Guards of that key may still reach its parts. */
function findLeaving({ command, args, db, store }: ServerCall): [Database, HeadEntry] | undefined {
  for (const database of command.keys?.crossesDatabases ? store.databases : [db]) {
    for (const entry of database.renamedHeads) {
      const { formerKey = '' } = entry.head.state;
      const isFormerKey = (at: number): boolean =>
        args.length(at) === formerKey.length && args.text(at) === formerKey;
      if (
        hazard(
          'a name is used before its parts have left',
          positionsIn(command.keys, args).some(isFormerKey),
        )
      )
        return [database, entry];
    }
  }
  return undefined;
}

function headsOf({ db, command, args }: ServerCall): HeadEntry[] {
  const heads: HeadEntry[] = [];
  for (const at of db.heads.size > 0 ? positionsIn(command.keys, args) : []) {
    const entry = args.length(at) <= MAX_TEXT_BYTES ? db.find(args, at) : undefined;
    if (entry?.head) heads.push(entry);
  }
  return heads;
}

/** Without a form, the call only waits for changes that are under way. */
function acquire(call: ServerCall, form?: PartedForm): Verdict {
  if (call.headClaim || call.session.isInExec) return undefined;
  const { uses, all } = needsOf(call);
  const writes = form?.changesHead?.(call.args) ?? false;
  const needs = {
    uses: uses.map((use) => ({ ...use, writes })),
    all: all === 'writes' ? all : undefined,
  };
  const claim = new Claim(call.store.headLocks, needs, form !== undefined);
  const { isBlocked } = claim;
  if (!isBlocked && !form) return undefined;
  call.releaseClaims();
  call.headClaim = claim;
  return isBlocked ? (resume) => claim.queue(resume) : claim.hold();
}

/** The calls that wait for a repair share its failure, rather than each trying in turn. */
function awaitRepair(call: ServerCall, db: Database, { key }: HeadEntry): Verdict {
  const { cluster, replication, repairs } = call.host;
  if (!replication.isReplica)
    return waitFor(call, repairs.underWay(db, key) ?? repairs.start(db, key));
  return (cluster && checkOwner(call, cluster, slotOfKey(key), true)) ?? CHANGE_UNDER_WAY;
}

function take(call: ServerCall, heads: readonly HeadEntry[], form?: PartedForm): Verdict {
  const { withParts, group } = call.command;
  if (!form) return withParts === HEAD_ONLY ? undefined : unsupportedWithParts(nameOf(call));
  const family = FAMILY_OF_GROUP.get(group.name);
  if (family && heads.some(({ head }) => head.state.family !== family)) return WRONG_TYPE;
  for (const entry of heads) call.touch(entry);
  call.form = form;
  return undefined;
}

function nameOf({ name }: ServerCall): string {
  return name.toUpperCase().replace('|', ' ');
}
