// Changes to the source that each take out one rule, and that the simulation must therefore notice.

/** `aim` has the faults and events that find it soonest, and `symptom` matches the failure. */
const mutant = (aim, symptom, file, text, edited) => ({
  aim: aim.split(' ').filter(Boolean),
  symptom,
  edits: [[file, text, edited]],
});

const STALE_PART = /part \d+ of an earlier|wrong 0/;
const SERVES_ON = /serves, though it is not the primary|wrong 0/;

export const MUTANTS = {
  'no-deadline': mutant(
    '',
    /hides the row/,
    'storage/keyspace/source.ts',
    'return performance.now() < this.deadlineMs;',
    'return Number.isFinite(this.deadlineMs);',
  ),
  'deadline-from-vouch': mutant(
    '',
    /hides the row/,
    'commands/source/steps.ts',
    'source.vouchFor(markMs);',
    'source.vouchFor(performance.now());',
  ),
  'name-reused-early': mutant(
    'halfRename',
    STALE_PART,
    'engine/stages/claim-heads.ts',
    'const leaving = findLeaving(call);',
    'const leaving = undefined;',
  ),
  'former-owner-obeyed': mutant(
    'lateStep',
    STALE_PART,
    'server/peers/router.ts',
    'if (!this.host.cluster) return this.callHere(database, command);',
    "return this.call(database, slotOfKey(partKey), command, 'long');",
  ),
  'late-step-obeyed': mutant(
    'lateStep',
    STALE_PART,
    'engine/stages/routing.ts',
    '!cluster.ownsPart(session, args.excerpt(1))',
    'false',
  ),
  'no-raft-term': mutant(
    'deposedLeader',
    SERVES_ON,
    'server/cluster/etcd-lease.ts',
    'renewal.raftTerm !== raftTerm',
    'false',
  ),
  'etcd-lease-from-reply': mutant(
    'slowRenewal',
    SERVES_ON,
    'server/cluster/etcd-lease.ts',
    'this.endsAtMs = askedAtMs +',
    'this.endsAtMs = performance.now() +',
  ),
  'held-lease-from-reply': mutant(
    'slowGrant',
    /holds a lease|wrong 0/,
    'client/held-lease.ts',
    'this.askedAtMs + TRUSTED_SHARE',
    'performance.now() + TRUSTED_SHARE',
  ),
  'handover-with-leases-out': mutant(
    'handovers cutLink',
    /holds a lease|wrong 0/,
    'server/cluster/primary.ts',
    'this.host.leases.outstandingMs > 0',
    'false',
  ),
  'listed-before-offset': mutant(
    'laggingReplica',
    /listed as in sync|wrong 0/,
    'server/cluster/in-sync.ts',
    'this.ackedBy(id) < offset)',
    'false)',
  ),
  'change-without-waiting': mutant(
    '',
    /without any fault|wrong 0/,
    'engine/stages/claim-heads.ts',
    'form?.changesHead?.(call.args) ?? false',
    'false',
  ),
  'no-second-look': mutant(
    '',
    /without any fault|wrong 0|internal error/,
    'engine/stages/claim.ts',
    'claimHeads(call) ??',
    '(call.suspension ? undefined : claimHeads(call)) ??',
  ),
  'stranger-keeps-shard': mutant(
    'restoreEtcd',
    /wrong 0|lost filter|gave up/,
    'server/cluster/role.ts',
    'ranges.length > 0 && view.sync(name)?.history !== history',
    'false',
  ),
  'strays-swept': mutant(
    'restoreSnapshots',
    /deleted the only copy/,
    'server/cluster/moves/moves.ts',
    "this.leftovers.has(slot) ? 'leftover' : 'stray'",
    "'leftover'",
  ),
  'outsider-serves-any-slot': mutant(
    'outsider moves',
    /wrong 0/,
    'server/replication/replication.ts',
    'this.follower?.coverage?.slots',
    'undefined',
  ),
  'nodes-learnt-once': mutant(
    'replaceNodes',
    /(guard|mirror) of .* serves again/,
    'library/guard/cluster.ts',
    "redis.status === 'ready'",
    'false',
  ),
};
