// A model of etcd's JSON gateway. test/interop/etcd-model.test.js holds it to the real one.

const EXPIRY_CHECK_MS = 500;
/** A new leader gives every lease its full time again, and this much more. */
const ELECTION_TIMEOUT_MS = 1000;
const FIRST_TERM = 2;

const decode = (text) => Buffer.from(text, 'base64').toString();

export class EtcdModel {
  /** By key, in the form of the gateway's replies. */
  items = new Map();
  revision = 1;
  /** Each is called after every change. */
  observers = new Set();
  #leases = new Map();
  #nextLease = 7_000_000;
  #term = FIRST_TERM;
  #hasLeader = true;
  /** A member that still takes itself for the leader, with the term and the leases that it knew. */
  #deposed = undefined;
  #waiting = [];
  #watches = new Set();

  /** `clock` has `nowMs()` and `after(ms, work)`. */
  constructor(clock) {
    this.clock = clock;
    this.#expireLeases();
  }

  /** The record at a key, with its revision. */
  get(key) {
    const item = this.items.get(key);
    return item && { ...JSON.parse(decode(item.value)), revision: Number(item.mod_revision) };
  }

  /** Calls `reply` once, or for a watch after each change until `reply` returns false. */
  handle(member, path, body, reply) {
    const deposed = this.#deposed?.member === member ? this.#deposed : undefined;
    // A leader renews leases without asking the other members.
    if (deposed && path === 'lease/keepalive')
      reply(renewal(deposed.leases.get(body.ID), body.ID, deposed.term));
    else if (deposed || !this.#hasLeader) this.#waiting.push([member, path, body, reply]);
    else if (path === 'watch') this.#notify({ member, reply });
    else reply({ header: { raft_term: String(this.#term) }, ...this.#calls[path](body) });
  }

  /** Until the next election, requests wait and no lease ends. */
  loseLeader() {
    this.#hasLeader = false;
  }

  elect() {
    this.#hasLeader = true;
    this.#term++;
    for (const lease of this.#leases.values()) this.#extend(lease, ELECTION_TIMEOUT_MS);
    this.#serveWaiting();
  }

  /** The others elect a leader without this member's knowledge, until the result is called. */
  depose(member) {
    this.#deposed = { member, term: this.#term, leases: new Map(this.#leases) };
    this.elect();
    return () => {
      this.#deposed = undefined;
      this.#serveWaiting();
      this.#announce();
    };
  }

  backUp() {
    return { items: new Map(this.items), revision: this.revision, leases: new Map(this.#leases) };
  }

  /** Without a backup, it starts empty. */
  restore({ items, revision = 1, leases } = {}) {
    Object.assign(this, { items: new Map(items), revision });
    this.#leases = new Map(leases);
    this.#waiting = [];
    this.#watches.clear();
    this.#deposed = undefined;
    this.#term = FIRST_TERM - 1;
    this.elect();
  }

  #calls = {
    'kv/range': ({ key, range_end }) => {
      const [first, end] = [key, range_end].map(decode);
      const names = [...this.items.keys()].filter((name) => name >= first && name < end).sort();
      return names.length > 0 ? { kvs: names.map((name) => this.items.get(name)) } : {};
    },
    'kv/txn': ({ compare, success }) => {
      const holds = ({ key, mod_revision }) =>
        Number(this.items.get(decode(key))?.mod_revision ?? 0) === mod_revision;
      if (!compare.every(holds)) return {};
      const puts = success.flatMap(({ request_put }) => request_put ?? []);
      if (puts.some(({ lease }) => lease && !this.#leases.has(lease))) return NO_LEASE;
      const deletes = success.flatMap(({ request_delete_range }) => request_delete_range ?? []);
      this.#commit(puts, deletes);
      return { succeeded: true };
    },
    'lease/grant': ({ TTL }) => {
      const ID = String(this.#nextLease++);
      this.#leases.set(ID, this.#extend({ seconds: TTL }));
      return { ID, TTL: String(TTL) };
    },
    'lease/keepalive': ({ ID }) => {
      const lease = this.#leases.get(ID);
      const isLive = lease?.endsAtMs > this.clock.nowMs();
      if (lease && !isLive) this.#revoke(ID);
      return renewal(isLive ? this.#extend(lease) : undefined, ID, this.#term);
    },
    'lease/revoke': ({ ID }) => (this.#leases.has(ID) ? this.#revoke(ID) : NO_LEASE),
  };

  #extend(lease, extraMs = 0) {
    lease.endsAtMs = this.clock.nowMs() + 1000 * lease.seconds + extraMs;
    return lease;
  }

  #revoke(id) {
    this.#leases.delete(id);
    const held = [...this.items.values()].filter(({ lease }) => lease === id);
    this.#commit([], held);
  }

  #commit(puts, deletes) {
    const deleted = deletes.filter(({ key }) => this.items.delete(decode(key)));
    if (puts.length + deleted.length === 0) return;
    const mod_revision = String(++this.revision);
    for (const put of puts) this.items.set(decode(put.key), { ...put, mod_revision });
    this.#announce();
    for (const observe of this.observers) observe();
  }

  #announce() {
    for (const watch of [...this.#watches])
      if (watch.member !== this.#deposed?.member) this.#notify(watch);
  }

  #notify(watch) {
    if (watch.reply({ result: {} }) === false) this.#watches.delete(watch);
    else this.#watches.add(watch);
  }

  #serveWaiting() {
    for (const request of this.#waiting.splice(0)) this.handle(...request);
  }

  #expireLeases() {
    for (const [id, { endsAtMs }] of this.#leases)
      if (this.#hasLeader && endsAtMs <= this.clock.nowMs()) this.#revoke(id);
    this.clock.after(EXPIRY_CHECK_MS, () => this.#expireLeases());
  }
}

const NO_LEASE = { error: 'etcdserver: requested lease not found' };

function renewal(lease, ID, term) {
  return { result: { header: { raft_term: String(term) }, ID, TTL: lease && `${lease.seconds}` } };
}
