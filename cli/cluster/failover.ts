import { addressOf } from '../../client/address.ts';
import {
  handoverKey,
  leaderKey,
  leftoversKey,
  newHistory,
  put,
  syncKey,
  type View,
} from '../../client/cluster/records.ts';
import type { ClusterNode, Shard } from '../../protocol/topology.ts';
import { Exit, fail } from '../shell/failure.ts';
import { note, print } from '../shell/output.ts';
import type { Subcommand } from '../shell/subcommand.ts';
import { Admin, ETCD_OPTIONS } from './admin.ts';

/** A request that the primary has not met by then lapses, and it goes on serving. */
const HANDOVER_SECONDS = 15;
/** A node that may become primary does so well within this time. */
const TAKEOVER_MS = 3000;

export const failover: Subcommand = {
  name: 'cluster failover',
  operands: ['SHARD'],
  summary: "Makes an in-sync replica the shard's primary. No write is lost, unless it is forced.",
  options: {
    to: { value: 'HOST:PORT', help: 'The replica to choose.' },
    force: {
      help: 'For a shard with no primary: choose a node that may lack acknowledged writes.',
    },
    ...ETCD_OPTIONS,
  },

  async run([name], { to, force, ...values }) {
    const admin = new Admin(values);
    const view = await admin.read();
    const shard = view.topology().named(name) ?? fail(Exit.failed, `there is no shard ${name}`);
    const candidates = shard.replicas.filter((node) => to === undefined || addressOf(node) === to);
    if (candidates.length === 0)
      fail(Exit.failed, `shard ${name} has no running replica${to ? ` at ${to}` : ''}`);
    const chosen = shard.primary
      ? await askForHandover(admin, view, shard, candidates)
      : await appoint(admin, view, shard, candidates, force !== undefined);
    if (
      !(await admin.waitUntil(1000 * HANDOVER_SECONDS, (now) => now.leader(name)?.id === chosen.id))
    )
      fail(Exit.failed, `${addressOf(chosen)} has not taken over: see "bloomery cluster status"`);
    return print(`${addressOf(chosen)} is the primary of shard ${name}\n`);
  },
};

async function askForHandover(
  admin: Admin,
  view: View,
  { name, inSync }: Shard,
  candidates: readonly ClusterNode[],
): Promise<ClusterNode> {
  const chosen =
    candidates.find(({ id }) => inSync.includes(id)) ??
    fail(Exit.failed, `no such replica of shard ${name} is in sync: wait until one has caught up`);
  const request = put({ id: chosen.id }, await admin.grant(HANDOVER_SECONDS));
  await admin.change(view.unchanged(leaderKey(name)), { [handoverKey(name)]: request });
  return chosen;
}

/** Makes one node the whole in-sync set. It then takes over by itself. */
async function appoint(
  admin: Admin,
  view: View,
  shard: Shard,
  candidates: readonly ClusterNode[],
  isForced: boolean,
): Promise<ClusterNode> {
  const { name, replicas, inSync } = shard;
  const mayTakeOver = replicas.some(({ id }) => inSync.includes(id)) || !view.sync(name);
  if (mayTakeOver && (await admin.waitUntil(TAKEOVER_MS, (now) => now.leader(name) !== undefined)))
    fail(Exit.failed, `a node of shard ${name} has just taken over by itself`);
  const [chosen, other] = candidates;
  if (other)
    fail(
      Exit.usage,
      `choose the node with the most data, by --to: ${candidates.map(addressOf).join(', ')}`,
    );
  const loss =
    `${addressOf(chosen)} is not in sync, and may lack any write to shard ${name} since it last was. ` +
    'Those items would be reported absent until their filters are rebuilt, and the other nodes would take its data in place of theirs';
  if (!isForced)
    fail(Exit.failed, `${loss}. Start a node that is in sync, or accept that with --force`);
  note(loss);
  const history = view.sync(name)?.history ?? newHistory();
  await admin.change(view.unchanged(leaderKey(name), syncKey(name)), {
    [syncKey(name)]: put({ history, members: [chosen.id], isForced: true }),
    // Its data may be from before the moves, so nothing in it is known to be elsewhere.
    [leftoversKey(name)]: undefined,
  });
  return chosen;
}
