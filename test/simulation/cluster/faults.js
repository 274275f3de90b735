// What goes wrong in a run. Each fault is undone by the time that it resolves.

import { DIRECTORY } from '../world/disk.js';
import { LEASE_MS } from './cluster.js';

const SNAPSHOT = `${DIRECTORY}/dump.rdb`;

/** Messages at which the protocols are most exposed. */
const MOMENTS = [
  /FILTERPARTS.*READY/s,
  /FILTERPARTS.*CREATE/s,
  /RENAME.*\0part/s,
  /DEL.*\0part/s,
  /REBUILD.*\0part.*(START|COMMIT)/s,
  /IMPORT.*END/s,
  /LOADCHUNK/,
  /GRANT/,
  /PSYNC/,
  /request to kv\/txn/,
  /reply to kv\/txn/,
  /reply to lease\/keepalive/,
];

export class Faults {
  constructor(cluster, workload) {
    const { world } = cluster;
    Object.assign(this, { cluster, workload, world, network: world.network, random: world.random });
  }

  /** By name. A seed uses some of them, so that rare combinations are not drowned by the rest. */
  all = {
    crash: () => this.crash(this.#anyNode()),
    freeze: () => this.freeze(this.#anyNode().process),
    restart: async (node = this.#anyNode()) => {
      this.world.log(`stopping ${node.name}`);
      await node.stop();
      node.start();
    },
    powerCut: () => this.#loseReplica((node) => node.losePower(), 'cutting the power of'),
    emptyDisk: () =>
      this.#loseReplica((node) => node.kill() ?? node.replaceDirectory(), 'emptying'),
    isolate: () => this.cut([this.#anyNode().machine], this.#servers()),
    cutFromEtcd: () => this.cut([this.#anyNode().machine], this.world.etcdMembers),
    cutLink: () => this.cut([this.#anyMachine()], [this.#anyMachine()]),
    reset: () => this.#reset(),
    freezeApp: () => this.freeze(this.random.pick(this.workload.apps)),
    election: () => this.#election(),
    deposedLeader: () => this.#deposeLeader(),
    slowGrant: () => this.#slowGrant((text) => text.includes('GRANT')),
    slowRenewal: (node = this.#anyPrimary()) =>
      this.#slowGrant((text, { to }) => to === node.machine && text.endsWith('keepalive')),
    staleGrant: () => this.#askAgain(),
    laggingReplica: () => this.#lag(),
    ambush: () => this.#ambush(this.random.pick(MOMENTS)),
    ambushParts: () => this.#ambush(this.random.pick(MOMENTS.slice(0, 5))),
    lateStep: () => this.#lateStep(),
    halfRename: () => this.#halfRename(),
    misplacedNode: () => this.#misplaceNode(),
    snapshot: () => this.workload.prober.callAt(this.#anyNode(), ['BGSAVE']),
  };

  async crash(node) {
    this.world.log(`killing ${node.name}`);
    node.kill();
    await this.#pause();
    node.start();
  }

  async freeze(process, ms) {
    if (!process) return;
    this.world.log(`freezing ${process.name}`);
    const wake = process.freeze();
    await this.#pause(ms);
    this.world.log(`waking ${process.name}`);
    wake();
  }

  async cut(some, others, ms) {
    const isOneWay = this.random.chance(0.2);
    const names = [some, others]
      .map((side) => side.map(({ name }) => name))
      .join(isOneWay ? ' to ' : ' and ');
    const blocks = (from, to) => some.includes(from) && others.includes(to);
    this.world.log(`cutting ${names}`);
    const heal = this.network.cut(
      (from, to) => blocks(from, to) || (!isOneWay && blocks(to, from)),
    );
    await this.#pause(ms);
    this.world.log(`healing ${names}`);
    heal();
  }

  /** Calls `strike` as the next matching packet is sent, and resolves to its result in the tester. */
  atNext(matches, strike, limitMs = 3000) {
    const { tester } = this.world;
    return new Promise((resolve) => {
      const end = (result) =>
        this.network.observers.delete(observe) && tester.after(0, () => resolve(result));
      const observe = (contents, pipe) => {
        if (!matches(contents.toString('latin1', 0, 400), pipe)) return;
        end(this.world.scheduler.within(tester, () => strike(pipe) ?? true));
      };
      this.network.observers.add(observe);
      tester.after(limitMs, () => end(false));
    });
  }

  /** Holds a packet back, and harms its sender, its receiver or their link meanwhile. */
  async #ambush(moment) {
    const ms = this.random.between(0.5, 4) * LEASE_MS;
    const isMoment = (text, { from }) => moment.test(text) && from !== this.world.tester.machine;
    const pipe = await this.atNext(isMoment, (found) => found.holdFor(ms) ?? found);
    if (!pipe) return;
    const { from, to } = pipe;
    const node = this.#nodeAt(this.random.pick([from, from, to])) ?? this.#anyNode();
    this.world.log(
      `holding ${moment.source} from ${from.name} to ${to.name} for ${Math.round(ms)} ms`,
    );
    await this.random.pick([
      () => this.freeze(node.process, ms),
      () => this.crash(node),
      () => this.cut([node.machine], this.world.etcdMembers, ms),
      () => this.cut([from], [to], ms),
      () => this.world.sleep(ms),
    ])();
  }

  /** A lease reaches its holder late, and is the last that does. */
  async #slowGrant(isGrant) {
    const delayMs = this.random.between(200, 900);
    const pipe = await this.atNext(isGrant, (found) => found.holdFor(delayMs) ?? found);
    if (!pipe) return;
    const others = pipe.from.name.startsWith('etcd') ? this.world.etcdMembers : [pipe.from];
    await this.world.sleep(delayMs + 5);
    await this.cut([pipe.to], others, 2 * LEASE_MS);
  }

  /** A replica drops its lease and asks for another, while a grant is on its way. */
  async #askAgain() {
    const node = this.#anyReplica();
    const isGrant = (text, { to }) => to === node?.machine && text.includes('GRANT');
    if (!(await this.atNext(isGrant, (pipe) => pipe.holdFor(300)))) return;
    const setLease = (ms) => ['CONFIG', 'SET', 'replica-lease-ms', ms];
    await this.workload.prober.callAt(node, setLease(0), setLease(1000));
  }

  /** A step that creates a part arrives only once its sender has been replaced, and the part retired. */
  async #lateStep() {
    const { workload, world } = this;
    let part;
    const isStep = (text, { from, to }) => {
      const [, partKey] = /FILTERPARTS\s+\S+\s+(\S+)\s+\S+\s+CREATE/.exec(text) ?? [];
      const sender = this.#nodeAt(from);
      part = partKey && workload.program.parsePartKey(partKey);
      return part && sender && sender.shard !== this.#nodeAt(to)?.shard && this.#nodeAt(to).shard;
    };
    const hold = (held) => [held, this.network.cut((_from, _to, pipe) => pipe === held)];
    const [pipe, release] = (await this.atNext(isStep, hold, 6000)) || [];
    if (!pipe) return;
    const [sender, name] = [this.#nodeAt(pipe.from), workload.nameOf(part.key)];
    world.log(`holding the creation of a part of ${part.key}, from ${sender.name}`);
    await (this.random.chance(0.5)
      ? this.crash(sender)
      : this.freeze(sender.process, 2 * LEASE_MS));
    const isRetired = () => name.life && name.life.generation !== part.generation;
    for (let left = 100; left > 0 && !isRetired(); left--) await world.sleep(100);
    release();
  }

  /** A node loses its link to another just as it renames a part there. */
  async #halfRename() {
    const isStep = (text, { from, to }) =>
      /RENAME.*\0part/s.test(text) && this.#nodeAt(from)?.shard !== this.#nodeAt(to)?.shard;
    const cut = ({ from, to }) => this.cut([from], [to], 3 * LEASE_MS);
    await this.atNext(isStep, cut, 6000);
  }

  /** A node is started with a snapshot of other data, which it must keep. */
  async #misplaceNode() {
    const { cluster, world } = this;
    const source = this.#anyPrimary();
    await this.workload.prober.callAt(source, ['SAVE']);
    const [keys, file] = [source.server && source.keys, source.machine.disk.read(SNAPSHOT)];
    if (!file || !keys?.some((key) => key.endsWith('lasting'))) return;
    const node = cluster.addNode(source.shard);
    cluster.forget(node);
    node.replaceDirectory({ 'dump.rdb': file });
    await world.sleep(LEASE_MS);
    world.check(!node.server.replication.follower, () => `${node.name} erases its filters`);
    await node.stop();
  }

  /** A replica that has left the in-sync set comes back, and its link stalls just as it has caught up. */
  async #lag() {
    const { cluster, workload } = this;
    const name = workload.names[0];
    const replica = this.#anyReplica(cluster.ownerOf(workload.program.slotOfKey(name.key)));
    if (!replica) return;
    const primary = cluster.primaryOf(replica.shard).machine;
    await this.cut([primary], [replica.machine], 1500);
    await this.atNext(
      (text, { from }) => from === replica.machine && /\bACK/.test(text),
      () => {},
    );
    await this.world.sleep(this.random.between(0, 10));
    workload.crowd(name);
    await this.cut([primary], [replica.machine], 250);
  }

  async #election() {
    this.world.log('etcd loses its leader');
    this.world.etcd.loseLeader();
    await this.#pause();
    this.world.log('etcd elects a leader');
    this.world.etcd.elect();
  }

  /** The old leader rejoins just after it has renewed a node's lease in vain, and that node is then cut off. */
  async #deposeLeader() {
    const { etcd, etcdMembers } = this.world;
    if (this.isEtcdSplit) return;
    const node = this.#anyPrimary();
    const isRenewal = (text, { from }) => from === node.machine && text.endsWith('keepalive');
    const { to: member } = await this.atNext(isRenewal, (pipe) => pipe);
    await this.world.sleep(10);
    if (!member || this.isEtcdSplit) return;
    this.isEtcdSplit = true;
    this.world.log(`${member.name} is deposed`);
    const rejoin = etcd.depose(member);
    const isVain = (text, { from, to }) =>
      from === member && to === node.machine && text.endsWith('keepalive');
    await this.freeze(node.process, this.random.between(1000, 3000));
    await this.atNext(isVain, () => true);
    rejoin();
    this.isEtcdSplit = false;
    await this.world.sleep(5);
    await this.cut([node.machine], etcdMembers, 2 * LEASE_MS);
  }

  /** Only while its primary is well, since a shard that loses all its disks needs an operator. */
  async #loseReplica(harm, verb) {
    const node = this.#anyReplica();
    if (!node || this.cluster.record(`shards/${node.shard}/handover`)) return;
    this.world.log(`${verb} ${node.name}`);
    harm(node);
    await this.#pause();
    node.start();
  }

  #reset() {
    const sockets = [...this.network.sockets].filter(
      (socket) => !socket.isSpared && !socket.peer?.isSpared,
    );
    for (let left = 3; left > 0; left--) this.random.pick(sockets).reset();
  }

  /** Mostly about as long as the timeouts that it races with. */
  #pause(ms = this.random.between(0, this.random.pick([0.2, 1, 2, 3]) * LEASE_MS)) {
    return this.world.sleep(ms);
  }

  #anyNode() {
    return this.random.chance(0.5) ? this.#anyPrimary() : this.random.pick(this.cluster.nodes);
  }

  /** Or another node, if the chosen shard has none. */
  #anyPrimary() {
    const { cluster, random } = this;
    return cluster.primaryOf(random.pick(cluster.shards)) ?? random.pick(cluster.members);
  }

  /** Of that shard, if it has one. */
  #anyReplica(shard) {
    const isReplica = (node) => {
      const primary = this.cluster.primaryOf(node.shard);
      return node.server && primary !== node && primary?.isServing;
    };
    const replicas = this.cluster.members.filter(isReplica);
    return replicas.find((node) => node.shard === shard) ?? this.random.pick(replicas);
  }

  #nodeAt(machine) {
    return this.cluster.nodes.find((node) => node.machine === machine);
  }

  #servers() {
    return [...this.cluster.nodes.map(({ machine }) => machine), ...this.world.etcdMembers];
  }

  #anyMachine() {
    return this.random.pick([
      ...this.#servers(),
      ...this.workload.apps.map(({ machine }) => machine),
    ]);
  }
}
