// What the tester knows about one key, and the clients that add to it and look it up.

import { range } from '../../support/random.js';
import { isError } from './client.js';

/** Its lookups are long enough to run in slices, where a seed asks for short ones. */
const LONG_BATCH = 600;

/**
 * A life is the time in which a key holds one filter. Its items are those whose add was acknowledged
 * within it, and a lookup that begins and ends within it must find them. While the key is being
 * deleted, cleared or renamed, it has no life.
 */
export class Life {
  items = [];
  /** Also those whose add may have taken effect. A rebuild loads these. */
  attempted = [];

  /** Without a kind, the key is known to be missing. */
  constructor(kind, generation) {
    Object.assign(this, { kind, generation });
  }
}

export class Name {
  #life = new Life();
  /** Each has `name`, and `lookUp(items)`, which gives a reply for each or an error. */
  readers = [];
  /** Each has `add(items)`, which gives whether they were acknowledged. */
  writers = [];
  /** Readers that need no turn of the event loop, and so are asked at each acknowledgement. */
  mirrors = [];

  constructor(workload, key, prefix) {
    Object.assign(this, { workload, world: workload.world, key, prefix });
  }

  get life() {
    return this.#life;
  }

  set life(life) {
    this.#life = life;
    if (life) this.workload.onLife();
  }

  async addSome() {
    const { life, world, workload } = this;
    const { pick, below, chance } = world.random;
    const count = chance(0.005) ? LONG_BATCH : 1 + below(pick([1, 6]));
    const items = range(count, () => workload.newItem());
    life?.attempted.push(...items);
    if (!(await pick(this.writers).add(items)) || !life?.kind || this.life !== life) return;
    life.items.push(...items);
    workload.counts.adds += items.length;
    for (const mirror of this.mirrors) this.#expect(mirror, life, items, mirror.lookUp(items));
    for (let left = 2; left > 0; left--) void this.lookUp(pick(this.readers), items);
  }

  /** Resolves to whether the reader served every item. */
  async lookUp(reader, items = this.#someItems()) {
    const { life } = this;
    return this.#expect(reader, life, items, await reader.lookUp(items));
  }

  /** Only an item that was added may be deleted, and only once. */
  takeItemToDelete() {
    const { life, world } = this;
    return life?.kind?.deletes && life.items.splice(world.random.below(life.items.length), 1)[0];
  }

  #someItems() {
    const items = this.life?.items ?? [];
    return items.length > 0 ? range(4, () => this.world.random.pick(items)) : ['never added'];
  }

  #expect(reader, life, items, replies) {
    if (isError(replies)) return false;
    if (!life || this.life !== life) return true;
    this.workload.counts.lookups += items.length;
    const absent = items.find((item, at) => !replies[at] && life.items.includes(item));
    this.world.check(!absent, () => `wrong 0: ${reader.name} lacks ${absent} in ${this.key}`);
    return !replies.some(isError);
  }
}
