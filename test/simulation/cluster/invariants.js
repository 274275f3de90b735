// What must hold at every moment. Each of these breaks well before a client sees a wrong 0, and so
// is found by far more seeds.

import { isDeepStrictEqual } from 'node:util';

const CHECK_MS = 100;

export function watchInvariants(cluster, workload) {
  const { world } = cluster;
  const members = new Map();
  world.etcd.observers.add(() => {
    checkRoles(cluster);
    for (const shard of cluster.shards) {
      const [before = [], now] = [
        members.get(shard),
        cluster.record(`shards/${shard}/sync`)?.members,
      ];
      members.set(shard, now);
      for (const node of cluster.nodesOf(shard))
        if (now?.includes(node.id) && !before.includes(node.id))
          checkInSync(node, cluster, workload);
    }
  });
  const check = () => {
    checkParts(cluster, workload);
    world.tester.after(CHECK_MS, check);
  };
  check();
  workload.onLife = () => checkParts(cluster, workload);
}

/** When etcd ends a node's role, the node has already stopped serving, and its leases have ended. */
function checkRoles(cluster) {
  const { world } = cluster;
  for (const node of cluster.members) {
    const leader = cluster.record(`shards/${node.shard}/leader`);
    const hasSlots = node.server?.cluster.topology.named(node.shard)?.ranges.length > 0;
    if (hasSlots && leader?.id !== node.id)
      world.check(!node.isServing, () => `${node.name} serves, though it is not the primary`);
    const followed = node.inspect(
      ({ replication: { follower } }) => follower?.lease.isValid && follower.primary.host,
    );
    const primary = followed && cluster.record(`nodes/${leader?.id}`)?.host;
    world.check(
      !followed || followed === primary,
      () => `${node.name} holds a lease from ${followed}, which is not the primary`,
    );
  }
}

/** A node that joins the in-sync set has every acknowledged item. */
function checkInSync(node, cluster, { names, program }) {
  for (const { key, life } of names) {
    if (!life?.kind || life.kind.hasParts || cluster.ownerOf(program.slotOfKey(key)) !== node.shard)
      continue;
    const lacking = node.inspect(({ store }) => {
      const filter = store.databases[0].entries.find((entry) => entry.key === key)?.filter;
      return life.items.slice(-20).find((item) => !filter || !node.program.has(filter, item));
    });
    cluster.world.check(
      !lacking,
      () => `${node.name} is listed as in sync, and lacks ${lacking} in ${key}`,
    );
  }
}

/** A part is served only while its key's filter has it. */
function checkParts(cluster, workload) {
  const { program } = workload;
  for (const node of cluster.members) {
    node.inspect(({ store, cluster: membership }) => {
      for (const { key: partKey } of store.databases[0].parts) {
        const { key, generation, index } = program.parsePartKey(partKey);
        const life = workload.nameOf(key)?.life;
        const isStale =
          life && life.generation !== generation && membership.serves(program.slotOfKey(partKey));
        cluster.world.check(
          !isStale,
          () => `${node.name} serves part ${index} of an earlier ${key}`,
        );
      }
    });
  }
}

/** Once nothing is being written, each node has only its shard's keys, with its primary's bits. */
export function isTidy(cluster, program) {
  const bitsOf = (node) =>
    node.keys.map((key) => {
      const { filter, head } = node.server.store.databases[0].stored(key);
      return [key, head?.header(), ...(filter?.arrays ?? []).map(bytesOf)];
    });
  return cluster.shards.every((shard) => {
    const [first, ...others] = cluster.nodesOf(shard).filter(({ server }) => server);
    const isOwn = (key) => cluster.ownerOf(program.slotOfKey(key)) === shard;
    return (
      first.keys.every(isOwn) &&
      others.every((node) => isDeepStrictEqual(bitsOf(node), bitsOf(first)))
    );
  });
}

function bytesOf({ segments: [{ bytes }], address, length }) {
  return bytes.subarray(address, address + length);
}
