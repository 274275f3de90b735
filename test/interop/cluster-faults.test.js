// Kills, freezes and cuts off the members of a cluster under load, while its slots move to and fro.
// CLUSTER_ROUNDS and CLUSTER_SEED run more rounds, or others.

import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../support/client.js';
import { clusterClient, settled, startEtcd, startNode } from '../support/cluster.js';
import { freePort, launch, PROGRAM, run } from '../support/process.js';
import { range, seeded } from '../support/random.js';
import { startProxy } from '../support/replication.js';
import { temporaryDirectory } from '../support/server.js';

/** A plain filter, and one with parts. */
const KEYS = ['plain', 'parted'];
const FAULT_MS = 1500;

/** Adds to every node, of which only the key's primary takes them, and looks up on every node. */
class Load {
  acknowledged = [];
  wrongZeros = [];
  lookups = 0;
  #next = 0;

  constructor(key, nodes, { below }) {
    this.key = key;
    const timers = nodes.map((node) => {
      const links = { add: {}, lookUp: {} };
      // It never waits for a reply, so a frozen node wakes up to requests about later adds.
      return setInterval(() => {
        this.#send(node, links.add, () => this.#add());
        this.#send(node, links.lookUp, () => this.#lookUp(node, below));
      }, 20);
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
    const note = (reply) =>
      Array.isArray(reply) && typeof reply[0] === 'number' && this.acknowledged.push(item);
    return [['BF.INSERT', this.key, 'NOCREATE', 'ITEMS', item], note];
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
    return [['BF.MEXISTS', this.key, ...items], check];
  }

  /** Resolves once adds that were sent after this call are being acknowledged. */
  async resumed() {
    const first = this.#next;
    const isLater = (item) => Number(item.slice('item'.length)) >= first;
    await expect.poll(() => this.acknowledged.filter(isLater).length).toBeGreaterThan(10);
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

const MOVES = [['drain', 'a'], ['drain', 'b'], ['rebalance']];
const ROUNDS = Number(process.env.CLUSTER_ROUNDS ?? Object.keys(FAULTS).length + 3);

async function startShard(name, size, etcd) {
  const nodes = [];
  for (const _ of range(size)) {
    const port = await freePort();
    const fromPeers = await startProxy(port);
    const toEtcd = await Promise.all(etcd.map((member) => startProxy(member.port)));
    const urls = toEtcd.map((proxy) => `http://127.0.0.1:${proxy.port}`).join();
    const node = await startNode(urls, name, { port, 'cluster-announce-port': fromPeers.port });
    nodes.push(Object.assign(node, { fromPeers, toEtcd }));
  }
  await settled(nodes);
  return nodes;
}

test('no lookup that began after an add was acknowledged says 0', {
  timeout: 90_000 * (1 + ROUNDS),
}, async () => {
  const random = seeded(Number(process.env.CLUSTER_SEED ?? 22));
  const etcd = await startEtcd(3);
  const shards = { a: await startShard('a', 3, etcd), b: await startShard('b', 2, etcd) };
  const nodes = Object.values(shards).flat();
  const admin = (...args) =>
    launch(process.execPath, [
      PROGRAM,
      'cluster',
      ...args,
      '--etcd',
      etcd.map(({ url }) => url).join(),
    ]);
  await admin('init').exited;
  const call = (...args) => clusterClient(nodes[0].port)(...args);
  for (const key of KEYS) {
    const create = `BF.CREATE ${key} CAPACITY 1000000 ERROR 1e-9${key === 'parted' ? ' PARTS 6' : ''}`;
    await expect.poll(() => call(create)).toBe('OK');
    await call(`BF.ADD ${key} first`);
  }
  const loads = KEYS.map((key) => new Load(key, nodes, seeded(1)));
  const resumed = () => Promise.all(loads.map((load) => load.resumed()));

  const names = Object.keys(FAULTS);
  for (let round = 0; round < ROUNDS; round++) {
    // The first rounds do each fault to one primary alone.
    const isPlain = round < names.length;
    const primaries = await Promise.all(Object.values(shards).map(settled));
    await resumed();
    const fault = isPlain ? names[round] : random.pick(names);
    const victim = isPlain ? primaries[0] : random.pick(random.below(3) > 0 ? primaries : nodes);
    const etcdFault = isPlain ? 'nothing' : random.pick(Object.keys(ETCD_FAULTS));
    const move = isPlain ? ['status'] : MOVES[round % MOVES.length];
    const mover = admin(...move);
    const mendEtcd = await ETCD_FAULTS[etcdFault](random.pick(etcd));
    await sleep(isPlain ? 0 : random.below(2 * FAULT_MS));
    const mend = await FAULTS[fault](victim);
    // The first move runs to its end, so that slots move on a machine of any speed.
    const killsMover = (odds) => random.below(odds) === 0 && round > names.length;
    if (killsMover(6)) await mover.kill();
    await sleep(isPlain ? 2 * FAULT_MS : random.below(3 * FAULT_MS));
    if (isPlain) await resumed();
    await Promise.all([mend(), mendEtcd()]);
    await resumed();
    await (killsMover(4) ? mover.kill() : mover.exited);

    const role = primaries.includes(victim) ? 'primary' : 'replica';
    const where = `round ${round}: ${fault} the ${role} of ${victim.shard} during ${move.join(' ')}, and to etcd ${etcdFault}`;
    for (const { key, wrongZeros, acknowledged } of loads) {
      expect(wrongZeros.slice(0, 5), where).toEqual([]);
      const items = acknowledged.slice();
      let found;
      const lookUp = async () => {
        found = await call(`BF.MEXISTS ${key}`, items);
        return Array.isArray(found) || found;
      };
      await expect.poll(lookUp, { message: where }).toBe(true);
      expect(
        items.filter((_, at) => found[at] === 0),
        where,
      ).toEqual([]);
    }
  }
  for (const load of loads) load.stop();
  const [adds, lookups] = [({ acknowledged }) => acknowledged.length, (load) => load.lookups].map(
    (count) => count(loads[0]) + count(loads[1]),
  );
  const { stdout } = await run('etcdctl', [
    '--endpoints',
    etcd[0].url,
    'get',
    '/bloomery/bloomery/slots',
  ]);
  const moves = Number(/"epoch":(\d+)/.exec(stdout)[1]) - 1;
  expect(lookups).toBeGreaterThan(100 * ROUNDS);
  if (ROUNDS > names.length) expect(moves).toBeGreaterThan(0);
  console.log(
    `${ROUNDS} rounds: ${adds} adds acknowledged, ${lookups} lookups served, ${moves} moves of slots`,
  );
});
