// A node's choices, as pure functions of what it has read from etcd and what it knows of itself.

import type { NodeRecord, SlotsRecord, SyncRecord, View } from '../../client/cluster/records.ts';
import { hazard } from '../../client/hazard.ts';

export interface Self {
  readonly id: string;
  readonly shard: string;
  /** Its lease in etcd, if it has one. */
  readonly lease: string | undefined;
  readonly hasKeys: boolean;
  /** The `SyncRecord.history` of the shard that its data belongs to. */
  readonly shardHistory: string | undefined;
  /** The latest map of the slots that it has acted on, and the history of each shard then. */
  readonly slots: SlotsRecord | undefined;
  readonly histories: Readonly<Record<string, string>>;
}

export type Role =
  | { readonly name: 'primary'; readonly term: number; readonly sync: SyncRecord }
  | { readonly name: 'replica'; readonly of: NodeRecord; readonly sync: SyncRecord }
  /** It may make itself the primary. Without a history, the shard starts afresh. */
  | { readonly name: 'candidate'; readonly members: readonly string[]; readonly history?: string }
  | { readonly name: 'waiting'; readonly reason: string };

export function roleOf(view: View, self: Self): Role {
  const { id, shard, lease } = self;
  const [leader, sync] = [view.leader(shard), view.sync(shard)];
  if (sync && leader?.id === id && leader.lease === lease)
    return { name: 'primary', term: leader.revision, sync };
  const record = view.node(id);
  if (!record || hazard('a node restarts within its last lease', record.lease !== lease))
    return waiting('waiting for the lease of its last run to end');
  if (!leader) return candidacyOf(view, self);
  if (hazard('following would erase filters', self.hasKeys && self.shardHistory !== sync?.history))
    return waiting(
      self.shardHistory === undefined
        ? `it holds filters that are not from shard ${shard}, and joining would erase them: copy them elsewhere, or start it with another directory`
        : `shard ${shard} has a primary with other data than this node's, and joining would erase its filters. They may be the only copy: to serve them, stop the shard's other nodes, and see "bloomery cluster failover ${shard}"`,
    );
  const primary = view.node(leader.id);
  return sync && primary
    ? { name: 'replica', of: primary, sync }
    : waiting(`etcd lacks some of the records of shard ${shard}`);
}

function candidacyOf(view: View, { id, shard, hasKeys, shardHistory }: Self): Role {
  const sync = view.sync(shard);
  // It may have followed another shard since it was listed here.
  const isOwnData = (shardHistory ?? sync?.history) === sync?.history;
  if (sync?.members.includes(id) && (isOwnData || sync.isForced)) {
    // Members that are not running would only delay the first write.
    const members = sync.members.filter((member) => view.node(member));
    return { name: 'candidate', members, history: sync.history };
  }
  // A shard without slots has nothing to lose. If that is only because etcd has gone back in time,
  // its new history gives it away: see `forgottenShards`.
  const hasNoSlots = view.slots ? view.rangesOf(shard).length === 0 : !sync;
  const bringsNoPast = !hasKeys || (!sync && shardHistory === undefined);
  if (hazard('a node that may lack writes could lead', !hasNoSlots || !bringsNoPast))
    return waiting(
      `shard ${shard} has no primary, and this node may lack writes: start one of its in-sync nodes, or see "bloomery cluster failover ${shard}"`,
    );
  return { name: 'candidate', members: [id] };
}

/**
 * Whether etcd has lost the map that this node knows, as after a restore. By an older one, or one
 * dealt anew, a shard would report the keys that are on another as absent.
 */
export function knowsLaterSlots({ slots }: View, { shard, slots: known }: Self): boolean {
  if (!known) return false;
  return slots
    ? slots.history === known.history && slots.epoch < known.epoch
    : known.shards.some(({ name, ranges }) => name !== shard && ranges.length > 0);
}

/**
 * The shards that have slots in the map that this node knows, and that etcd has forgotten or has let
 * a stranger start afresh. Each comes with its true history.
 */
export function forgottenShards(view: View, self: Self): [name: string, history: string][] {
  return (self.slots?.shards ?? []).flatMap(({ name, ranges }) => {
    const history = name === self.shard ? self.shardHistory : self.histories[name];
    const isForgotten = ranges.length > 0 && view.sync(name)?.history !== history;
    return history && hazard('etcd has forgotten a shard', isForgotten) ? [[name, history]] : [];
  });
}

function waiting(reason: string): Role {
  return { name: 'waiting', reason };
}
