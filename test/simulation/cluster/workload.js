// The keys of a run, and everything that reads and writes them.

import { range } from '../../support/random.js';
import { Process } from '../world/scheduler.js';
import { Client, isError } from './client.js';
import { PORT } from './cluster.js';
import { FollowedTable } from './followed.js';
import { Life, Name } from './name.js';
import { KINDS, Owner } from './owner.js';

/** Writes that no item's presence depends on. Replicas must still end up with the same bits. */
const OTHER_WRITES = [
  'BF.RESERVE {o}a 0.01 50',
  'BF.MADD {o}a ITEM ITEM',
  'BF.CREATE {o}b CAPACITY 20 WINDOW 1',
  'BF.ADD {o}b ITEM',
  'BF.MERGE UNION {o}c {o}a {o}a',
  'CF.ADDNX {o}d ITEM',
  'CF.DEL {o}d ITEM',
  'CF.COMPACT {o}d',
  'KMER.RESERVE {o}e 0.1 100 K 9',
  'KMER.ADD {o}e GATTACAGATTACCA',
  'PEXPIRE {o}c 200',
  'RENAMENX {o}a {o}c',
  'DEL {o}a {o}d',
];

export class Workload {
  counts = { adds: 0, lookups: 0 };
  names = [];
  /** The processes of the guards and the mirrors. */
  apps = [];
  /** Set in a run without faults, where no call may find a part missing. */
  isCalm = false;
  /** A released node can use a name before its parts have left, so an upgrade does without. */
  renames = true;
  /** Called whenever a key is known to have a new life. */
  onLife = () => {};
  #items = 0;
  #loops = [];
  #isStopping = false;
  #libraryReaders = [];
  #settleFollowed = () => {};

  /** `library` is the program of the guards and the mirrors. */
  constructor(cluster, program, library = program) {
    Object.assign(this, { cluster, world: cluster.world, program, library });
    this.clients = range(2, () => new Client(cluster, program));
    this.prober = new Client(cluster, program, { readsFromReplicas: true });
    this.apps = range(2, (index) => new Process(this.world.addMachine(`app${index}`)));
  }

  newItem() {
    return `i${this.#items++}`;
  }

  nameOf(key) {
    return this.names.find((name) => name.key === key);
  }

  async start() {
    const { pick } = this.world.random;
    await this.#addLasting();
    for (const hasParts of [true, pick([true, undefined])]) await this.#addChanging(hasParts);
    if (this.library === this.program) await this.#addFollowed();
    this.#repeat(400, () => {
      const line = pick(OTHER_WRITES).replaceAll('ITEM', () => `x${this.world.random.below(20)}`);
      void pick(this.clients).call(line.split(' '));
    });
  }

  /** Resolves once every key has a life again. */
  async stop() {
    await this.#settleFollowed();
    this.#isStopping = true;
    await Promise.all(this.#loops);
  }

  /** For after a fault that is allowed to lose writes. */
  forgetAll() {
    for (const name of this.names) name.life = undefined;
  }

  /** Starts a few calls on the key, just before and after now. */
  crowd(name) {
    const { random } = this.world;
    const act = () =>
      void (random.chance(0.5) ? name.addSome() : name.lookUp(random.pick(name.readers)));
    act();
    for (let left = this.isCalm ? 6 : 2; left > 0; left--)
      this.world.tester.after(random.between(0, 3), act);
  }

  /** Waits until every key takes adds and has all its items, and no guard or mirror fails open. */
  async expectAllToServe() {
    const { world } = this;
    for (const name of this.names.filter(({ life }) => life.kind)) {
      const [[direct], [writer]] = [name.readers, name.writers];
      await world.until(`${name.key} takes adds`, () => writer.add([this.newItem()]));
      await world.until(`${name.key} has its items`, () =>
        name.lookUp(direct, ['any', ...name.life.items]),
      );
    }
    for (const { name, reader, isMirror } of this.#libraryReaders) {
      if (!name.life.kind || (isMirror && name.life.kind.hasParts)) continue;
      await name.lookUp(reader);
      const saysAbsent = async () => (await reader.lookUp([this.newItem()]))[0] === false;
      await world.until(`${reader.name} of ${name.key} serves again`, saysAbsent);
    }
  }

  /** A key that its first add creates, and that is never deleted. */
  async #addLasting() {
    const name = await this.#addName(`{${this.world.random.below(1000)}}lasting`, 'BF');
    const client = this.world.random.pick(this.clients);
    const add = (...commands) => this.#isAcknowledged(client.call(...commands));
    name.writers.push(
      { add: (items) => add(...items.map((item) => ['BF.ADD', name.key, item])) },
      { add: (items) => add(['BF.MADD', name.key, ...items]) },
    );
    await client.call(['BF.RESERVE', name.key, 1e-7, 500]);
    name.life = new Life({ hasParts: false });
    await this.#addLibrary(name, true);
    this.#repeat(120, () => void name.addSome());
  }

  async #addFollowed() {
    const { world, library, prober, cluster } = this;
    const { pick, below, chance } = world.random;
    const [table, hasParts] = [new FollowedTable(this, `{${below(1000)}}followed`), chance(0.3)];
    await table.create(hasParts);
    const exists = (items) => ['BF.MEXISTS', table.key, ...items];
    const readers = [
      { name: 'its primary', lookUp: (items) => pick(this.clients).call(exists(items)) },
      await this.#open(table.key, library.createGuard, 'a guard', { timeoutMs: 1500 }),
    ];
    if (!hasParts)
      readers.push(
        await this.#open(table.key, library.createMirror, 'a mirror', { leaseMs: 1800 }),
      );
    const anyNode = {
      name: 'a node',
      lookUp: (items) => prober.callAt(pick(cluster.nodes), exists(items)),
    };
    for (const follow of table.followers()) this.#repeat(300, follow);
    this.#repeat(150, () => table.commitRow());
    this.#repeat(100, () => void table.lookUp(pick([...readers, anyNode, anyNode])));
    this.#settleFollowed = async () => {
      table.stalls = false;
      for (const reader of readers)
        await world.until(`${reader.name} of ${table.key} serves again`, () =>
          table.lookUp(reader),
        );
      table.isOver = true;
    };
  }

  /** Two keys of one slot. Their filters all have parts, or some do. */
  async #addChanging(hasParts) {
    const { pick, below, chance } = this.world.random;
    const [prefix, tag] = [pick(['BF', 'BF', 'CF']), `{${below(1000)}}${this.names.length}`];
    const names = [await this.#addName(`${tag}x`, prefix), await this.#addName(`${tag}y`, prefix)];
    const owner = new Owner(
      this,
      names,
      KINDS[prefix].filter((kind) => !hasParts || kind.hasParts),
    );
    await owner.create(names[0]);
    await this.#addLibrary(names[0], !hasParts);
    this.#repeat(1200, () => owner.change());
    this.#repeat(200, () => {
      const name = chance(0.85) ? names[0] : names[1];
      const item = chance(0.1) && name.takeItemToDelete();
      void (item
        ? pick(this.clients).call([name.life.kind.deletes, name.key, item])
        : name.addSome());
    });
  }

  async #addName(key, prefix) {
    const name = new Name(this, key, prefix);
    const { pick } = this.world.random;
    const insert = (items) => [`${prefix}.INSERT`, key, 'NOCREATE', 'ITEMS', ...items];
    const exists = (items) => [`${prefix}.MEXISTS`, key, ...items];
    const direct = async (command) => this.#noteCalm(await pick(this.clients).call(command));
    const anyNode = {
      name: 'a node',
      lookUp: (items) => this.prober.callAt(pick(this.cluster.nodes), exists(items)),
    };
    name.readers.push(
      { name: 'its primary', lookUp: (items) => direct(exists(items)) },
      anyNode,
      anyNode,
    );
    name.writers.push({ add: (items) => this.#isAcknowledged(direct(insert(items))) });
    this.names.push(name);
    return name;
  }

  /** One guard is busy. The other sleeps through several changes, and keeps what it knew. */
  async #addLibrary(name, hasMirror) {
    const { world, library } = this;
    const open = async (create, label, more) => {
      const reader = await this.#open(name.key, create, label, more);
      this.#libraryReaders.push({ name, reader, isMirror: create === library.createMirror });
      return reader;
    };
    const busy = await open(library.createGuard, 'a guard', { timeoutMs: 1500 });
    name.readers.push(busy);
    name.writers.push(busy);
    if (hasMirror) {
      const leaseMs = world.random.pick([500, 1000, 1800]);
      name.mirrors.push(await open(library.createMirror, 'a mirror', { leaseMs }));
    }
    if (name.key.endsWith('lasting')) return;
    const idle = await open(library.createGuard, 'an idle guard');
    this.#repeat(4000, () => void name.lookUp(idle));
  }

  /** A guard or a mirror, in one of the applications' processes. */
  async #open(key, create, name, more) {
    const { world, apps } = this;
    const app = world.random.pick(apps);
    const url = `redis://${world.random.pick(this.cluster.members).name}:${PORT}`;
    const handle = await app.call(() => create({ url, key, ...more }));
    const lookUp = handle.has
      ? (items) => world.scheduler.within(app, () => handle.hasMany(items))
      : (items) => app.call(() => handle.mayExistMany(items));
    const add = (items) =>
      app.call(() =>
        handle.addMany(items).then(
          () => true,
          () => false,
        ),
      );
    return { name, lookUp, add };
  }

  async #isAcknowledged(call) {
    const replies = [await call].flat();
    return replies.every((reply) => reply === 0 || reply === 1);
  }

  #noteCalm(reply) {
    const isFault = this.isCalm && isError(reply) && /^PARTDOWN|^WRONGTYPE/.test(reply.message);
    this.world.check(!isFault, () => `an error without any fault: ${reply.message}`);
    return reply;
  }

  #repeat(meanMs, work) {
    const loop = async () => {
      while (!this.#isStopping) {
        await work();
        await this.world.sleep(this.world.random.between(0, 2 * meanMs));
      }
    };
    this.#loops.push(loop());
  }
}
