// A table that only gains rows, and two followers that speak FILTERSOURCE. They stall between any
// two steps, as a frozen process would.

import { range } from '../../support/random.js';
import { Client, isError } from './client.js';

const MAX_LAG_MS = 600;
const OPTIONS = ['CAPACITY', 500, 'ERROR', 1e-7, 'FOLLOWED'];

export class FollowedTable {
  /** Each has an `item`, and the time `atMs` of its commit. */
  rows = [];
  stalls = true;
  isOver = false;

  constructor(workload, key) {
    Object.assign(this, { workload, world: workload.world, key });
  }

  async create(hasParts) {
    const parts = hasParts ? ['PARTS', 3] : [];
    await this.workload.clients[0].call(['BF.CREATE', this.key, ...OPTIONS, ...parts]);
  }

  commitRow() {
    this.rows.push({ item: this.workload.newItem(), atMs: this.world.nowMs });
  }

  /** Asks for the latest rows that are older than the bound. Returns whether it got a real 0 too. */
  async lookUp({ name, lookUp }) {
    const { world } = this;
    const old = this.rows.filter(({ atMs }) => atMs < world.nowMs - MAX_LAG_MS).slice(-3);
    const items = [...old.map(({ item }) => item), 'never'];
    const replies = await lookUp(items);
    if (!Array.isArray(replies) || this.isOver) return false;
    this.workload.counts.lookups += items.length;
    const hidden = old.find((_, at) => !replies[at]);
    world.check(!hidden, () => `wrong 0: ${name} hides the row ${hidden.item} of ${this.key}`);
    return !replies.at(-1);
  }

  /** Each follower is a function that makes one attempt to follow. */
  followers() {
    return range(2, (index) => {
      const client = new Client(this.workload.cluster, this.workload.program);
      return () => this.#follow(client, `follower${index}`);
    });
  }

  /** Its position is the number of rows that the filter has. It ends at the first error. */
  async #follow(client, token) {
    const { key, world, rows } = this;
    const { chance, between } = world.random;
    let hasFailed = false;
    const call = async (...args) => {
      if (this.stalls && chance(0.01)) await world.sleep(between(0, 5000));
      const reply = hasFailed ? [] : await client.call(args);
      const error = [reply].flat().find(isError);
      if (error && !/^CLAIMED/.test(error.message))
        world.log(`${token}: ${args.slice(0, 3).join(' ')}: ${error.message}`);
      hasFailed ||= error !== undefined;
      return reply;
    };
    const step = (name, ...args) => call('FILTERSOURCE', key, name, token, ...args);
    const itemsFrom = (first) => rows.slice(first).map(({ item }) => item);

    const positions = await step('CLAIM', 'table', 'MAXLAG', MAX_LAG_MS);
    if (hasFailed) return;
    let sent = positions.includes(null) ? undefined : Math.min(...positions.map(Number));
    do {
      if (sent === undefined || chance(0.02)) {
        const id = await call('BF.REBUILD', key, 'BEGIN', 'RESTART');
        await step('REBUILD', id);
        sent = rows.length;
        await call('BF.REBUILD', key, 'ADD', id, 'first', ...itemsFrom(0));
        await call('BF.REBUILD', key, 'COMMIT', id, 'FORCE');
      }
      const mark = await step('MARK');
      const items = itemsFrom(sent);
      sent += items.length;
      if (items.length > 0) await call('BF.INSERT', key, 'NOCREATE', 'ITEMS', ...items);
      await step('VOUCH', mark, sent);
      await world.sleep(MAX_LAG_MS / 3);
    } while (!hasFailed && !this.isOver);
  }
}
