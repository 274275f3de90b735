// Clusters of real processes, on Debian's etcd.

import { expect } from 'vitest';
import { connect } from './client.js';
import { bloomery, freePort, launch, spawnServer } from './process.js';
import { range } from './random.js';
import { flagsOf, temporaryDirectory } from './server.js';

/** Each member has `port`, `url`, `process` and `start()`. */
export async function startEtcd(size = 1, { scheme = 'http', ...settings } = {}) {
  const members = await Promise.all(
    range(size, async (index) => ({
      name: `etcd${index}`,
      port: await freePort(),
      peerUrl: `http://127.0.0.1:${await freePort()}`,
    })),
  );
  for (const member of members) {
    member.url = `${scheme}://127.0.0.1:${member.port}`;
    const flags = flagsOf({
      name: member.name,
      'data-dir': temporaryDirectory(),
      'listen-client-urls': member.url,
      'advertise-client-urls': member.url,
      'listen-peer-urls': member.peerUrl,
      'initial-advertise-peer-urls': member.peerUrl,
      'initial-cluster': members.map(({ name, peerUrl }) => `${name}=${peerUrl}`).join(),
      ...settings,
    });
    member.start = () => {
      member.process = launch('etcd', flags);
    };
    member.start();
  }
  await Promise.all(
    members.map(({ process }) => process.printed(/serving (insecure )?client requests/)),
  );
  return members;
}

/** A node has what `spawnServer` gives, and `restart(settings)`, which puts a new process in its place. One setting may be its `program`. */
export async function startNode(etcdUrls, shard, settings = {}) {
  const own = {
    'cluster-etcd': etcdUrls,
    'cluster-shard': shard,
    'cluster-lease-seconds': 2,
    ...settings,
  };
  const node = { shard };
  node.restart = async (changed = {}) => {
    const kept = { port: node.port ?? own.port, dir: node.dir ?? own.dir };
    const { program, ...all } = { ...own, ...kept, ...changed };
    const running = await spawnServer(all, { program });
    return Object.assign(node, { running }, running);
  };
  return node.restart();
}

export const infoOf = async ({ port }) => {
  const client = await connect(port);
  return client.info().finally(() => client.socket.destroy());
};

/** Waits until all these nodes of one shard are in sync, and returns the primary. */
export async function settled(nodes) {
  let infos;
  const isSettled = async () => {
    infos = await Promise.all(nodes.map(infoOf));
    const isReady = ({ cluster_is_in_sync, bloomery_ready }) =>
      cluster_is_in_sync === '1' && bloomery_ready === '1';
    return (
      infos.every(isReady) &&
      infos.filter(({ cluster_is_serving }) => cluster_is_serving === '1').length === 1
    );
  };
  await expect.poll(isSettled).toBe(true);
  return nodes[infos.findIndex(({ cluster_is_serving }) => cluster_is_serving === '1')];
}

/** Sends a command to the node that has its key, as a cluster's client does. */
export function clusterClient(firstPort) {
  const clients = new Map();
  let port = firstPort;
  return async (line, ...more) => {
    for (;;) {
      if (!clients.has(port)) clients.set(port, connect(port));
      const reply = await (await clients.get(port)).call(line, ...more);
      const [, owner] = /^-MOVED .*:(\d+)$/.exec(reply) ?? [];
      if (!owner) return reply;
      port = Number(owner);
    }
  };
}

/** `shards` gives the number of nodes in each. In the result, each shard's primary comes first. */
export async function startCluster(shards, settings = {}) {
  const etcd = await startEtcd();
  const admin = (...args) => bloomery(['cluster', ...args, '--etcd', etcd[0].url]);
  const cluster = { etcd, admin, nodes: [] };
  cluster.addShard = async (shard, size, own = {}) => {
    const nodes = await Promise.all(
      range(size, () => startNode(etcd[0].url, shard, { ...settings, ...own })),
    );
    const primary = await settled(nodes);
    cluster[shard] = [primary, ...nodes.filter((node) => node !== primary)];
    cluster.nodes.push(...nodes);
    return cluster[shard];
  };
  for (const [shard, size] of Object.entries(shards)) await cluster.addShard(shard, size);
  expect(await admin('init')).toMatchObject({ code: 0 });
  for (const node of cluster.nodes)
    await expect.poll(async () => (await infoOf(node)).cluster_state).toBe('ok');
  return cluster;
}
