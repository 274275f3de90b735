import {
  type NodeRecord,
  put,
  SLOTS_KEY,
  type SlotsRecord,
  type View,
} from '../../client/cluster/records.ts';
import { SLOTS } from '../../protocol/slots.ts';
import type { Shard } from '../../protocol/topology.ts';
import { counted } from '../../text/figures.ts';
import { Client } from '../remote/client.ts';
import { endpointOf } from '../remote/endpoint.ts';
import { Exit, Failure, fail, reporting } from '../shell/failure.ts';
import { note, print, withProgress } from '../shell/output.ts';
import type { Option, Subcommand, Values } from '../shell/subcommand.ts';
import { Admin, ETCD_OPTIONS } from './admin.ts';
import { balance } from './balance.ts';
import { Mover, slotsToMove } from './mover.ts';
import { describeCluster } from './status.ts';

const LIST_TIMEOUT_MS = 10_000;
const OPTIONS: Record<string, Option> = {
  url: {
    value: 'URL',
    help: 'Any node, if the nodes need a user or TLS to say where their parts are; by default BLOOMERY_URL.',
  },
  ...ETCD_OPTIONS,
};

export const rebalance: Subcommand = {
  name: 'cluster rebalance',
  operands: [],
  summary: 'Moves slots, while clients go on, until every running shard has an equal share.',
  options: OPTIONS,

  run: (_, values) => redistribute(values, (shards) => shards),
};

export const drain: Subcommand = {
  name: 'cluster drain',
  operands: ['SHARD'],
  summary:
    "Moves all of a shard's slots to the other shards that have some, so that it can be stopped.",
  options: OPTIONS,

  async run([name], values) {
    await redistribute(values, (shards) => {
      if (!shards.some((shard) => shard.name === name))
        fail(Exit.failed, `there is no shard ${name}`);
      const others = shards.filter((shard) => shard.name !== name);
      if (others.length === 0) fail(Exit.failed, `${name} is the only shard`);
      const serving = others.filter(({ ranges }) => ranges.length > 0);
      return serving.length > 0 ? serving : others;
    });
    await print(
      `Shard ${name} has no slots. Stop its nodes, or the next rebalance gives it some.\n`,
    );
  },
};

async function redistribute(
  values: Values,
  chooseReceivers: (shards: readonly Shard[]) => readonly Shard[],
): Promise<void> {
  const admin = new Admin(values);
  const mover = new Mover(admin);
  try {
    const view = await mover.takeTurn();
    if (!view.slots) fail(Exit.failed, 'no shard has slots yet: run "bloomery cluster init"');
    const topology = view.topology();
    const receivers = chooseReceivers(topology.shards).map(({ name }) => name);
    await enlist(admin, view, receivers);
    const current = Array.from({ length: SLOTS }, (_, slot) => topology.ownerOf(slot)?.name ?? '');
    const wanted = balance(current, receivers, await listParts(topology.shards, values));
    const total = slotsToMove(topology, wanted).length;
    let moved = 0;
    await reporting(
      () =>
        `${counted(moved, 'slot')} moved; every key is whole, and running this again moves the rest`,
      () =>
        withProgress('moving', total, 'slot', (advance) =>
          mover.moveTo(wanted, (left) => {
            moved = total - left;
            advance(moved, moved);
          }),
        ),
    );
    await print(`moved ${counted(total, 'slot')}\n${describeCluster(await admin.read())}`);
  } finally {
    await mover.close();
  }
}

/** Lists new shards in the map. From then on they serve only the keys of their slots. */
async function enlist(admin: Admin, view: View, names: readonly string[]): Promise<void> {
  const { history, epoch, shards } = view.slots as SlotsRecord;
  const added = names.filter((name) => !shards.some((shard) => shard.name === name));
  if (added.length === 0) return;
  for (const name of added) {
    const primary: NodeRecord =
      view.node(view.leader(name)?.id) ?? fail(Exit.failed, `shard ${name} has no primary`);
    if (primary.hasKeys)
      fail(
        Exit.failed,
        `${primary.host}:${primary.port} holds filters, which joining would erase: copy them with "bloomery copy" from a single server, and empty its directory`,
      );
  }
  const listed = [...shards, ...added.map((name) => ({ name, ranges: [] }))];
  await admin.change(view.unchanged(SLOTS_KEY), {
    [SLOTS_KEY]: put({ history, epoch: epoch + 1, shards: listed }),
  });
}

/** For each filter with parts, their slots. */
async function listParts(shards: readonly Shard[], values: Values): Promise<number[][]> {
  const endpoint = endpointOf(values);
  const lists = shards.map(async ({ name, primary, ranges }) => {
    if (!primary || ranges.length === 0) return [];
    let client: Client | undefined;
    try {
      const { host, port } = primary;
      client = await Client.open({ ...endpoint, host, port }, LIST_TIMEOUT_MS);
      return (await client.call('CLUSTER', 'PARTS')) as number[][];
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      note(`filters with PARTS in shard ${name} may end up less evenly spread: ${error.message}`);
      return [];
    } finally {
      client?.close();
    }
  });
  return (await Promise.all(lists)).flat();
}
