// A cluster in a simulated world, and what its operator can do.

import { DIRECTORY, Disk } from '../world/disk.js';
import { Process } from '../world/scheduler.js';

export const PORT = 6379;
export const LEASE_MS = 2000;
const PREFIX = '/bloomery/bloomery/';

/** A server and its machine. One without a shard is outside the cluster. */
export class Node {
  /** Both are undefined while it is not running, and `server` also until it has loaded. */
  process = undefined;
  server = undefined;

  constructor(world, name, shard, program, settings) {
    Object.assign(this, { world, name, shard, program, settings });
    this.machine = world.addMachine(name);
  }

  get id() {
    return this.server?.cluster?.id;
  }

  /** Reads the server's state as the server would, by its own clock. */
  inspect(read) {
    return this.server && this.world.scheduler.within(this.process, () => read(this.server));
  }

  /** The hidden keys of parts included. */
  get keys() {
    return this.server.store.databases[0].entries.map(({ key }) => key).sort();
  }

  get isServing() {
    return this.inspect(({ cluster }) => cluster?.isServing) ?? false;
  }

  start() {
    if (this.process) return;
    const { machine, program, world } = this;
    const process = new Process(machine);
    const flags = Object.entries(this.settings).flatMap(([name, value]) => [
      `--${name}`,
      ...`${value}`.split(' '),
    ]);
    this.process = process;
    machine.isDown = false;
    world.network.retransmit();
    process.after(0, async () => {
      const server = new program.Server(program.configure(flags, {}));
      await server.start();
      this.server = server;
    });
  }

  kill() {
    this.process?.kill();
    Object.assign(this, { process: undefined, server: undefined });
  }

  losePower() {
    this.machine.isDown = true;
    this.kill();
    this.machine.disk.losePower(this.world.random);
  }

  /** As SIGTERM does, with time for the node to give back its lease. */
  async stop() {
    const { process, server } = this;
    process?.after(0, () => server?.shutDown());
    await this.world.sleep(0.6 * LEASE_MS);
    if (this.process === process) this.kill();
  }

  /** Gives a node that is not running a directory with only these files. */
  replaceDirectory(files = {}) {
    this.machine.disk = new Disk();
    for (const [name, bytes] of Object.entries(files))
      this.machine.disk.create(`${DIRECTORY}/${name}`, bytes);
  }
}

export class Cluster {
  nodes = [];
  #tools = 0;

  /** `program` is what new nodes and the operator's subcommands run. */
  constructor(world, program, settings = {}) {
    Object.assign(this, { world, program, settings });
    this.office = world.addMachine('office');
  }

  get members() {
    return this.nodes.filter(({ shard }) => shard);
  }

  get shards() {
    return [...new Set(this.members.map(({ shard }) => shard))];
  }

  nodesOf(shard) {
    return this.nodes.filter((node) => node.shard === shard);
  }

  /** As etcd has it now. */
  record(key) {
    return this.world.etcd.get(PREFIX + key);
  }

  primaryOf(shard) {
    const leader = this.record(`shards/${shard}/leader`);
    return leader && this.nodesOf(shard).find(({ id }) => id === leader.id);
  }

  ownerOf(slot) {
    const has = ({ ranges }) => ranges.some(([first, last]) => first <= slot && slot <= last);
    return this.record('slots')?.shards.find(has)?.name;
  }

  addNode(shard) {
    const earlier = [...this.world.machines.keys()].filter((name) => name.match(`^${shard}\\d`));
    const name = `${shard}${earlier.length}`;
    return this.#add(name, shard, {
      'cluster-shard': shard,
      'cluster-etcd': this.#etcdUrls(),
      'cluster-lease-seconds': LEASE_MS / 1000,
      'cluster-announce-ip': name,
    });
  }

  /** No fault or check concerns the node from now on. */
  forget(node) {
    this.nodes = this.nodes.filter((other) => other !== node);
  }

  /** A replica with a lease, which is no node of the cluster. */
  addOutsider({ name }) {
    return this.#add(`of-${name}`, undefined, {
      replicaof: `${name} ${PORT}`,
      'replica-lease-ms': 600,
    });
  }

  /** `sizes` has the number of nodes in each shard. */
  async start(sizes) {
    for (const [shard, size] of Object.entries(sizes))
      for (let left = size; left > 0; left--) this.addNode(shard);
    await this.untilInSync();
    await this.run('init');
    await this.world.sleep(LEASE_MS / 4);
  }

  isInSync(shard) {
    const members = this.record(`shards/${shard}/sync`)?.members ?? [];
    const running = this.nodesOf(shard).filter(({ process }) => process);
    return this.primaryOf(shard)?.isServing && running.every(({ id }) => members.includes(id));
  }

  untilInSync(shards = this.shards) {
    return this.world.until('every node is in sync', () =>
      shards.every((shard) => this.isInSync(shard)),
    );
  }

  /** Starts `bloomery cluster NAME`. Its outcome is undefined, or the failure that it reported. */
  runTool(name, operands = [], options = {}) {
    this.world.log(`cluster ${[name, ...operands, ...Object.entries(options).flat()].join(' ')}`);
    const process = new Process(this.office, `tool${this.#tools++}`);
    const values = { etcd: this.#etcdUrls(), ...options };
    const outcome = process
      .call(() => this.program[name].run(operands, values, []))
      .catch((error) => {
        if (error.exitCode === undefined) throw error;
        this.world.log(error.message, process);
        return error;
      })
      .finally(() => process.kill());
    return { process, outcome };
  }

  /** The same, and it must succeed. */
  async run(name, operands, options) {
    const failure = await this.runTool(name, operands, options).outcome;
    if (failure) throw failure;
  }

  /** Makes a node lead its shard, by force if it does not by itself. */
  async appoint(node) {
    const tries = () =>
      this.runTool('failover', [node.shard], { to: `${node.name}:${PORT}`, force: 'yes' }).outcome;
    await this.world.sleep(LEASE_MS / 4);
    await this.world.until(`${node.name} leads`, async () => {
      if (!this.record(`shards/${node.shard}/leader`)) await tries();
      return node.isServing;
    });
  }

  #etcdUrls() {
    const { etcdMembers, random } = this.world;
    const first = random.below(etcdMembers.length);
    const inTurn = [...etcdMembers.slice(first), ...etcdMembers.slice(0, first)];
    return inTurn.map(({ name }) => `http://${name}:2379`).join();
  }

  #add(name, shard, own) {
    const common = {
      dir: DIRECTORY,
      port: PORT,
      'protected-mode': 'no',
      'native-calls': 'no',
      'repl-backlog-size': '64kb',
      databases: 1,
    };
    const node = new Node(this.world, name, shard, this.program, {
      ...common,
      ...this.settings,
      ...own,
    });
    this.nodes.push(node);
    node.start();
    return node;
  }
}
