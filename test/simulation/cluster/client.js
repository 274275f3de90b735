import { PORT } from './cluster.js';

const MOST_HOPS = 8;

/** A client of any node. An error is returned, and one that starts with LOST is the connection's. */
export class Client {
  #connections = new Map();
  /** By key, the node that last served it. */
  #owners = new Map();

  /** One that `readsFromReplicas` sends READONLY. One that `isPatient` is spared by resets. */
  constructor(cluster, program, { readsFromReplicas = false, isPatient = false } = {}) {
    Object.assign(this, { cluster, program, readsFromReplicas, isPatient });
  }

  /** Sends the commands together, and returns the last one's reply. */
  callAt({ name }, ...commands) {
    const connection = this.#connectionTo(name);
    const bytes = commands.map((args) => this.program.encodeCommand(args));
    connection.socket.cork();
    const replies = bytes.map((command) => connection.call(command));
    connection.socket.uncork();
    return Promise.all(replies).then((all) => all.findLast(isError) ?? all.at(-1));
  }

  /** Follows MOVED. The key is the first argument of the first command that has any. */
  async call(...commands) {
    const { members, world } = this.cluster;
    const key = commands.find((args) => args.length > 1)[1];
    let node = this.#owners.get(key) ?? world.random.pick(members);
    for (let hops = 0; ; hops++) {
      const reply = await this.callAt(node, ...commands);
      const [, name] = (isError(reply) && /^MOVED \d+ (\w+)/.exec(reply.message)) || [];
      if (isError(reply)) this.#owners.delete(key);
      else this.#owners.set(key, node);
      if (!name || hops === MOST_HOPS) return reply;
      if (hops > 0) await world.sleep(50 * hops);
      node = { name };
    }
  }

  #connectionTo(host) {
    if (this.#connections.get(host)?.isClosed === false) return this.#connections.get(host);
    const socket = this.cluster.world.network.connect({ host, port: PORT });
    socket.isSpared = this.isPatient;
    const connection = new this.program.Connection(
      socket,
      ({ message }) => new Error(`LOST ${message}`),
    );
    if (this.readsFromReplicas) connection.call(this.program.encodeCommand(['READONLY']));
    this.#connections.set(host, connection);
    return connection;
  }
}

export const isError = (reply) => reply instanceof Error;
