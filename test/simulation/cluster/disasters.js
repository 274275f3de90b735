// Faults that need an operator, who does what docs/cluster.md says.

import { DIRECTORY } from '../world/disk.js';
import { Client } from './client.js';
import { LEASE_MS } from './cluster.js';

/**
 * Puts etcd back to before a shard was added, or without a backup loses it. A new, empty node is
 * the first to start. No write may be lost.
 */
export async function restoreEtcd(cluster, backup) {
  const { world } = cluster;
  const newest = await addShard(cluster);
  const lastPrimaries = cluster.shards.map((shard) => cluster.primaryOf(shard));
  world.log(backup ? 'restoring etcd' : 'losing etcd');
  for (const node of cluster.members) node.kill();
  world.etcd.restore(backup);
  cluster.addNode(world.random.pick([newest, newest, 'a']));
  await world.sleep(2 * LEASE_MS);
  while (lastPrimaries.length > 0) {
    const [node] = lastPrimaries.splice(world.random.below(lastPrimaries.length), 1);
    node.start();
    await cluster.appoint(node);
  }
  for (const node of cluster.members) node.start();
  await cluster.untilInSync();
}

/** Gives each shard its snapshot from before a rebalance. No key may be deleted until the operator says so. */
export async function restoreSnapshots(cluster, program) {
  const { world } = cluster;
  const client = new Client(cluster, program);
  await world.sleep(500);
  const primaries = cluster.shards.map((shard) => cluster.primaryOf(shard));
  for (const node of primaries) await client.callAt(node, ['SAVE']);
  const saved = primaries.map(({ keys, machine }) => ({
    keys,
    file: machine.disk.read(`${DIRECTORY}/dump.rdb`),
  }));
  const newest = await addShard(cluster);

  world.log('restoring snapshots');
  const restored = cluster.members.filter(({ shard }) => shard !== newest);
  for (const node of restored) {
    const file = saved[primaries.indexOf(node)]?.file;
    node.kill();
    node.replaceDirectory(file && { 'dump.rdb': file });
  }
  await startAfresh(cluster, newest);
  for (const node of primaries) {
    node.start();
    await cluster.appoint(node);
  }
  await world.sleep(4 * LEASE_MS);
  for (const [at, { name, keys }] of primaries.entries()) {
    const lost = saved[at].keys.find((key) => !keys.includes(key));
    world.check(
      !lost,
      () => `lost filter: ${name} has deleted the only copy of ${JSON.stringify(lost)}`,
    );
  }

  const strays = primaries.some(({ server }) => server.cluster.strayKeys > 0);
  await cluster.runTool('drain', [newest]).outcome;
  for (const node of primaries) await client.callAt(node, ['CLUSTER', 'DELSTRAYS']);
  if (strays) await cluster.run('drain', [newest]);
}

/** One shard loses all its disks. The others then delete the parts whose heads it had, and no more. */
export async function loseShard(cluster, program) {
  const { world } = cluster;
  const lost = world.random.pick(cluster.shards);
  const keysOfOthers = () =>
    cluster.shards.flatMap((shard) => (shard === lost ? [] : cluster.primaryOf(shard).keys));
  const hasHead = (key) => {
    const part = program.parsePartKey(key);
    return !part || cluster.ownerOf(program.slotOfKey(part.key)) !== lost;
  };
  await world.sleep(500);
  const expected = keysOfOthers().filter(hasHead).join();
  world.log(`losing shard ${lost}`);
  await startAfresh(cluster, lost);
  await world.until(
    'only the parts without a head are gone',
    () => keysOfOthers().join() === expected,
  );
}

/** Gives each shard a new node, and stops the others for good. Guards and mirrors have never been told of it. */
export async function replaceNodes(cluster) {
  const former = cluster.members;
  for (const shard of cluster.shards) cluster.addNode(shard);
  await cluster.untilInSync();
  await cluster.world.sleep(LEASE_MS);
  await Promise.all(former.map((node) => node.stop()));
  for (const node of former) cluster.forget(node);
  await cluster.untilInSync();
}

async function addShard(cluster) {
  const { shard } = cluster.addNode(
    String.fromCharCode(cluster.shards.toSorted().at(-1).charCodeAt(0) + 1),
  );
  await cluster.untilInSync();
  await cluster.run('rebalance');
  await cluster.world.sleep(LEASE_MS / 2);
  await cluster.untilInSync();
  return shard;
}

async function startAfresh(cluster, shard) {
  const nodes = cluster.nodesOf(shard);
  for (const node of nodes) {
    node.kill();
    node.replaceDirectory();
  }
  nodes[0].start();
  await cluster.appoint(nodes[0]);
}
