import {
  type NodeRecord,
  newHistory,
  put,
  SLOTS_KEY,
  type View,
} from '../../client/cluster/records.ts';
import { SLOTS } from '../../protocol/slots.ts';
import type { SlotRange } from '../../protocol/topology.ts';
import { Exit, fail } from '../shell/failure.ts';
import { print } from '../shell/output.ts';
import type { Subcommand } from '../shell/subcommand.ts';
import { Admin, ETCD_OPTIONS } from './admin.ts';
import { describeCluster } from './status.ts';

const FIRST_PRIMARY_MS = 2000;

export const init: Subcommand = {
  name: 'cluster init',
  operands: [],
  summary: 'Deals the slots evenly to the shards that have joined.',
  options: ETCD_OPTIONS,

  async run(_, values) {
    const admin = new Admin(values);
    await dealSlots(admin);
    return print(describeCluster(await admin.read()));
  },
};

export async function dealSlots(admin: Admin): Promise<void> {
  // A shard that has slots and has never had a primary looks like one that etcd has forgotten.
  const unled = (view: View): NodeRecord | undefined =>
    view.nodes.find(({ shard }) => !view.sync(shard));
  await admin.waitUntil(FIRST_PRIMARY_MS, (now) => !unled(now));
  const view = await admin.read();
  const names = view.topology().shards.map(({ name }) => name);
  if (view.slots)
    fail(
      Exit.failed,
      'the slots have been dealt already: "bloomery cluster rebalance" gives new shards theirs',
    );
  if (names.length === 0)
    fail(Exit.failed, 'no node has joined: start some with --cluster-etcd and --cluster-shard');
  const holder = view.nodes.find(({ hasKeys }) => hasKeys);
  if (holder && names.length > 1)
    fail(
      Exit.failed,
      `${holder.host}:${holder.port} holds filters, and those in other shards' slots would be reported absent: only a cluster of one shard can start with data`,
    );
  const outsider = view.nodes.find(
    ({ id, shard, hasKeys }) => hasKeys && !view.sync(shard)?.members.includes(id),
  );
  if (outsider)
    fail(
      Exit.failed,
      `${outsider.host}:${outsider.port} holds filters that its shard's primary lacks, and they would be reported absent: make it the primary, or empty it`,
    );
  if (unled(view)) fail(Exit.failed, `shard ${unled(view)?.shard} has no primary yet: try again`);
  const edge = (index: number): number => Math.round((SLOTS * index) / names.length);
  const shards = names.map((name, index) => ({
    name,
    ranges: [[edge(index), edge(index + 1) - 1] as SlotRange],
  }));
  await admin.change(view.unchanged(SLOTS_KEY), {
    [SLOTS_KEY]: put({ history: newHistory(), epoch: 1, shards }),
  });
}
