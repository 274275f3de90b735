// Kills, freezes and cuts off the parts of a cluster under load. CLUSTER_ROUNDS and CLUSTER_SEED
// run more rounds, or others.

import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../support/client.js';
import { settled, startEtcd, startNode } from '../support/cluster.js';
import { bloomery, freePort } from '../support/process.js';
import { range, seeded } from '../support/random.js';
import { startProxy } from '../support/replication.js';
import { temporaryDirectory } from '../support/server.js';

const KEY = 'k';
const FAULT_MS = 1500;

/** Adds to every node, of which only the primary takes them, and looks up on every node. */
class Load {
  acknowledged = [];
  wrongZeros = [];
  lookups = 0;
  #next = 0;

  constructor(nodes, { below }) {
    const timers = nodes.map((node) => {
      const links = { add: {}, lookUp: {} };
      // It never waits for a reply, so a frozen node wakes up to requests about later adds.
      return setInterval(() => {
        this.#send(node, links.add, () => this.#add());
        this.#send(node, links.lookUp, () => this.#lookUp(node, below));
      }, 10);
    });
    this.stop = () => timers.forEach(clearInterval);
    onTestFinished(this.stop);
  }

  async #send({ port }, link, prepare) {
    link.client ??= connect(port).then((client) => {
      client.call('READONLY').catch(() => {});
      return client;
    });
    const opened = link.client;
    try {
      const client = await opened;
      const [command, onReply] = prepare();
      onReply(await client.call(command[0], command.slice(1)));
    } catch {
      if (link.client === opened) link.client = undefined;
    }
  }

  #add() {
    const item = `item${this.#next++}`;
    const note = (reply) => Array.isArray(reply) && this.acknowledged.push(item);
    return [['BF.INSERT', KEY, 'NOCREATE', 'ITEMS', item], note];
  }

  #lookUp({ port }, below) {
    const { acknowledged } = this;
    const items = [
      ...acknowledged.slice(-20),
      ...range(20, () => acknowledged[below(acknowledged.length)] ?? 'first'),
    ];
    const check = (reply) => {
      if (!Array.isArray(reply)) return;
      this.lookups++;
      this.wrongZeros.push(
        ...items.filter((_, at) => reply[at] === 0).map((item) => `${item} on ${port}`),
      );
    };
    return [['BF.MEXISTS', KEY, ...items], check];
  }

  /** Resolves once adds are being acknowledged. */
  async resumed() {
    await sleep(100);
    const before = this.acknowledged.length;
    await expect.poll(() => this.acknowledged.length).toBeGreaterThan(before + 10);
  }
}

/** Each does its harm to a node, and returns what mends it. */
const FAULTS = {
  kill: (node) => node.kill().then(() => () => node.restart()),
  freeze: (node) => node.child.kill('SIGSTOP') && (() => node.child.kill('SIGCONT')),
  'cut off from all': (node) => cut([...node.toEtcd, node.fromPeers]),
  'cut off from etcd': (node) => cut(node.toEtcd),
  empty: (node) => node.kill().then(() => () => node.restart({ dir: temporaryDirectory() })),
  stop: (node) => node.kill('SIGTERM').then(() => () => node.restart()),
};

function cut(proxies) {
  for (const proxy of proxies) proxy.cut();
  return () => {
    for (const proxy of proxies) proxy.isCut = false;
  };
}

const ETCD_FAULTS = {
  nothing: () => () => {},
  kill: (member) => member.process.kill().then(() => member.start),
  freeze: ({ process: { child } }) => child.kill('SIGSTOP') && (() => child.kill('SIGCONT')),
};

const ROUNDS = Number(process.env.CLUSTER_ROUNDS ?? Object.keys(FAULTS).length + 2);

test('no lookup that began after an add was acknowledged says 0', {
  timeout: 60_000 * (1 + ROUNDS),
}, async () => {
  const random = seeded(Number(process.env.CLUSTER_SEED ?? 22));
  const etcd = await startEtcd(3);
  const nodes = [];
  for (const _ of range(3)) {
    const port = await freePort();
    const fromPeers = await startProxy(port);
    const toEtcd = await Promise.all(etcd.map((member) => startProxy(member.port)));
    const urls = toEtcd.map((proxy) => `http://127.0.0.1:${proxy.port}`).join();
    const node = await startNode(urls, 'a', { port, 'cluster-announce-port': fromPeers.port });
    nodes.push(Object.assign(node, { fromPeers, toEtcd }));
  }
  const first = await settled(nodes);
  await bloomery(['cluster', 'init', '--etcd', etcd.map(({ url }) => url).join()]);
  await expect
    .poll(() => first.client.call(`BF.INSERT ${KEY} CAPACITY 1000000 ERROR 1e-9 ITEMS first`))
    .toEqual([1]);
  const load = new Load(nodes, seeded(1));

  const names = Object.keys(FAULTS);
  for (let round = 0; round < ROUNDS; round++) {
    // The first rounds do each fault to the primary alone.
    const isPlain = round < names.length;
    const primary = await settled(nodes);
    await load.resumed();
    const fault = isPlain ? names[round] : random.pick(names);
    const victim =
      isPlain || random.below(3) > 0
        ? primary
        : random.pick(nodes.filter((node) => node !== primary));
    const etcdFault = isPlain ? 'nothing' : random.pick(Object.keys(ETCD_FAULTS));
    const mendEtcd = await ETCD_FAULTS[etcdFault](random.pick(etcd));
    await sleep(isPlain ? 0 : random.below(FAULT_MS));
    const mend = await FAULTS[fault](victim);
    await sleep(isPlain ? 2 * FAULT_MS : random.below(3 * FAULT_MS));
    if (isPlain) await load.resumed();
    await Promise.all([mend(), mendEtcd()]);
    await load.resumed();
    const where = `round ${round}: ${fault} ${victim === primary ? 'the primary' : 'a replica'}, and to etcd ${etcdFault}`;
    const client = await connect((await settled(nodes)).port);
    const lost = async (items) => {
      const reply = await client.call(`BF.MEXISTS ${KEY}`, items);
      return Array.isArray(reply) ? items.filter((_, at) => reply[at] === 0) : reply;
    };
    expect(load.wrongZeros.slice(0, 5), where).toEqual([]);
    expect(await lost(load.acknowledged.slice()), where).toSatisfy(
      (reply) => reply.length === 0 || /^-(MOVED|CLUSTERDOWN)/.test(reply),
    );
    client.socket.destroy();
  }
  load.stop();
  expect(load.lookups).toBeGreaterThan(100 * ROUNDS);
  console.log(
    `${ROUNDS} rounds: ${load.acknowledged.length} adds acknowledged, ${load.lookups} lookups served`,
  );
});
