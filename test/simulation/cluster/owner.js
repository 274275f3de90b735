// The one client that creates, rebuilds, clears, renames and deletes a pair of keys.

import { Client, isError } from './client.js';
import { Life } from './name.js';

const SIZE = 'CAPACITY 600 ERROR 1e-7';
const kind = (options, more) => ({
  options: options.split(' '),
  hasParts: options.includes('PARTS'),
  ...more,
});

export const KINDS = {
  BF: [
    kind(SIZE),
    kind(`${SIZE} LAYOUT counting`, { deletes: 'BF.DEL' }),
    kind(`${SIZE} PARTS 3`),
    kind(`${SIZE} PARTS 4 LAYOUT multiblock64`),
  ],
  CF: [kind(SIZE, { deletes: 'CF.MDEL' }), kind(`${SIZE} PARTS 3`, { deletes: 'CF.MDEL' })],
};

export class Owner {
  constructor(workload, names, kinds) {
    const { world, cluster, program } = workload;
    Object.assign(this, { workload, world, names, kinds, prefix: names[0].prefix });
    // It never gives up on a connection, so each call has ended on the server before the next begins.
    this.client = new Client(cluster, program, { isPatient: true });
  }

  async change() {
    const { pick, chance } = this.world.random;
    const [name, other] = chance(0.8) ? this.names : this.names.toReversed();
    if (!name.life.kind) return this.create(name);
    return pick([
      () => this.#replace(name, [`${this.prefix}.CLEAR`, name.key]),
      () => this.#replace(name, [`${this.prefix}.CLEAR`, name.key]),
      () => this.#replace(name, [pick(['DEL', 'UNLINK']), name.key]),
      () => this.#expire(name),
      () => this.#rename(name, other),
      () => this.#rename(name, other),
      () => this.#rebuild(name),
      () => this.#rebuild(name),
      () => this.#copy(name, other),
    ])();
  }

  async create(name) {
    const chosen = this.world.random.pick(this.kinds);
    name.life = undefined;
    await this.#send(name, [`${this.prefix}.CREATE`, name.key, ...chosen.options]);
    name.life = await this.#lifeOf(name, chosen);
  }

  async #replace(name, command) {
    const { kind } = name.life;
    name.life = undefined;
    await this.#send(name, command);
    name.life = await this.#lifeOf(name, kind);
    if (!name.life.kind) await this.create(name);
  }

  async #expire(name) {
    const { kind } = name.life;
    name.life = undefined;
    await this.#send(name, ['PEXPIRE', name.key, 20]);
    await this.world.sleep(this.world.random.between(0, 400));
    name.life = await this.#lifeOf(name, kind);
  }

  /** The old name is used again as soon as the cluster allows, whatever has become of the new one. */
  async #rename(source, target) {
    if (!this.workload.renames) return;
    const [moved, replaced] = [source.life, target.life];
    source.life = target.life = undefined;
    await this.#send(source, ['RENAME', source.key, target.key]);
    source.life = await this.#lifeOf(source, moved.kind, moved);
    const hasMoved = !source.life.kind;
    if (hasMoved) await this.create(source);
    const life = hasMoved ? moved : replaced;
    target.life = await this.#lifeOf(target, life.kind, life);
    this.world.check(target.life.kind === life.kind, () => `lost filter: ${target.key}`);
  }

  async #copy(source, target) {
    const { kind, items } = source.life;
    if (kind.hasParts || target.life.kind) return;
    const before = [...items];
    target.life = undefined;
    if (this.world.random.chance(0.5)) {
      await this.#send(source, ['COPY', source.key, target.key]);
    } else {
      const payload = await this.client.call(['DUMP', source.key]);
      if (!isError(payload)) await this.#send(target, ['RESTORE', target.key, 0, payload]);
    }
    const copied = before.filter((item) => items.includes(item));
    target.life = await this.#lifeOf(target, kind, { items: copied, attempted: copied });
  }

  /** The key keeps its life: a rebuild may lose no item, whether it is committed or not. */
  async #rebuild(name) {
    const { life, key } = name;
    const { chance } = this.world.random;
    const step = (...args) => [`${this.prefix}.REBUILD`, key, ...args];
    const layout =
      this.prefix === 'BF' && !life.kind.deletes && chance(0.2) ? ['LAYOUT', 'fuse'] : [];
    const id = await this.#send(name, step('BEGIN', ...layout, 'ERROR', 1e-7, 'RESTART'));
    if (isError(id)) return;
    const loaded = await this.client.call(step('ADD', id, 'any', ...life.attempted));
    await this.world.sleep(this.world.random.between(0, 300));
    await this.#send(
      name,
      isError(loaded) || chance(0.2) ? step('ABORT') : step('COMMIT', id, 'FORCE'),
    );
  }

  /** Other clients' calls on the key are under way meanwhile. */
  async #send(name, command) {
    this.workload.crowd(name);
    const reply = await this.client.call(command);
    this.world.log(`${command.slice(0, 3).join(' ')} => ${isError(reply) ? reply.message : reply}`);
    return reply;
  }

  /** Waits until the key takes a write, after which no earlier change can still take effect. */
  async #lifeOf({ key }, kind, { items = [], attempted = [] } = {}) {
    const [, state] = await this.world.until(
      `${key} serves again`,
      async () => {
        const reply = await this.client.call(
          ['MULTI'],
          ['PERSIST', key],
          ['FILTERSTATE', key],
          ['EXEC'],
        );
        if (Array.isArray(reply) && !isError(reply[0])) return reply;
        await this.world.sleep(100);
        return undefined;
      },
      120_000,
    );
    if (isError(state)) return new Life();
    const [partKey] = state.findLast(Array.isArray) ?? [];
    const life = new Life(
      kind,
      partKey && this.workload.program.parsePartKey(`${partKey}`).generation,
    );
    return Object.assign(life, { items: [...items], attempted: [...attempted] });
  }
}
