// As much of `node:http` as etcd's client uses. Every URL leads to a member of the model.

import { EventEmitter } from 'node:events';
import { Pipe } from './network.js';

const aborted = () => ({ name: 'AbortError', message: 'aborted' });

export function httpToEtcd(world) {
  return {
    Agent: class {
      destroy() {}
    },
    request: (url, { signal }) => new Request(world(), url, signal),
  };
}

/** It is its own response. A request that its sender has given up may still arrive. */
class Request extends EventEmitter {
  statusCode = 200;
  #chunks = [];
  #hasResponded = false;
  #failure = undefined;
  #wake = () => {};

  constructor(world, url, signal) {
    super();
    Object.assign(this, { world, url, signal, process: world.scheduler.current });
    this.path = url.pathname.slice('/v3/'.length);
    signal.addEventListener('abort', this.#abort);
  }

  end(body) {
    const { world, process, path, url } = this;
    const member = world.machines.get(url.hostname);
    const back = new Pipe(world.network, member, process.machine);
    const reply = (fields) => {
      const text = JSON.stringify(fields);
      back.send(() => process.after(0, () => this.#receive(text)), `reply to ${path}`);
      return !this.#failure && !process.isDead;
    };
    const arrive = () => world.etcd.handle(member, path, JSON.parse(body), reply);
    new Pipe(world.network, process.machine, member).send(arrive, `request to ${path}`);
    return this;
  }

  async *[Symbol.asyncIterator]() {
    do {
      while (this.#chunks.length === 0 && !this.#failure)
        await new Promise((resolve) => {
          this.#wake = resolve;
        });
      if (this.#failure) throw this.#failure;
      yield this.#chunks.shift();
    } while (this.path === 'watch');
  }

  #receive(text) {
    if (this.#failure) return;
    if (this.path !== 'watch') this.signal.removeEventListener('abort', this.#abort);
    this.#chunks.push(text);
    this.#wake();
    if (!this.#hasResponded) this.emit('response', this);
    this.#hasResponded = true;
  }

  #abort = () => {
    this.#failure = aborted();
    this.#wake();
    this.emit('error', this.#failure);
  };
}
