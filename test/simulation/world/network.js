// TCP between simulated machines. As in TCP, a lost packet shows as a delay, a cut link as a longer
// one, and what was sent before a close can arrive long after it.

import { EventEmitter } from 'node:events';
import { Duplex } from 'node:stream';

const RETRANSMISSION_MS = 200;

const systemError = (code) => Object.assign(new Error(code), { code });

export class Network {
  /** The share of packets that are lost once, and so are late. */
  lossRate = 0;
  sockets = new Set();
  listeners = new Map();
  /** Each is called with every packet, and the pipe that is about to carry it. */
  observers = new Set();
  #cuts = new Set();
  #blocked = [];
  #nextPort = 32768;

  constructor(scheduler, machines) {
    Object.assign(this, { scheduler, machines });
  }

  delayMs() {
    const { between, chance } = this.scheduler.random;
    return chance(this.lossRate) ? between(1, RETRANSMISSION_MS) : between(0.05, 0.5);
  }

  /** Stops the packets for which `blocks(from, to, pipe)` holds, until the result is called. */
  cut(blocks) {
    this.#cuts.add(blocks);
    return () => {
      this.#cuts.delete(blocks);
      this.retransmit();
    };
  }

  retransmit() {
    for (const pipe of this.#blocked.splice(0))
      pipe.resumeAfter(this.scheduler.random.between(0, RETRANSMISSION_MS));
  }

  /** If the pipe's link is cut, it is resumed at the next repair. */
  admits(pipe) {
    const { from, to } = pipe;
    let isCut = from.isDown || to.isDown;
    for (const blocks of this.#cuts) isCut ||= from !== to && blocks(from, to, pipe);
    if (isCut) this.#blocked.push(pipe);
    return !isCut;
  }

  connect({ host, port }) {
    const { current } = this.scheduler;
    const machine = this.machines.get(host);
    if (!machine) throw new Error(`there is no machine ${host}`);
    const socket = new Socket(this, current, machine, { allowHalfOpen: false });
    Object.assign(socket, { localPort: this.#nextPort++, remotePort: port, connecting: true });
    socket.outgoing.send(() => {
      const listener = this.listeners.get(`${host}:${port}`);
      if (listener) return listener.accept(socket);
      return new Pipe(this, machine, current.machine).send(() => socket.fail('ECONNREFUSED'));
    });
    return socket;
  }
}

/** One direction of a connection. A packet is a function, which runs when it arrives. */
export class Pipe {
  #packets = [];
  #isBusy = false;
  #heldUntilMs = 0;

  constructor(network, from, to) {
    Object.assign(this, { network, from, to });
  }

  /** `contents` is what observers see. */
  send(arrive, contents) {
    const { network } = this;
    this.#packets.push({ arrive, atMs: network.scheduler.nowMs + network.delayMs() });
    if (contents) for (const observe of network.observers) observe(contents, this);
    if (!this.#isBusy) this.resumeAfter(0);
  }

  holdFor(ms) {
    this.#heldUntilMs = this.network.scheduler.nowMs + ms;
  }

  drop() {
    this.#packets = [];
  }

  resumeAfter(ms) {
    const { scheduler } = this.network;
    this.#isBusy = this.#packets.length > 0;
    if (!this.#isBusy) return;
    const dueMs = Math.max(this.#packets[0].atMs, this.#heldUntilMs) - scheduler.nowMs;
    scheduler.after(Math.max(ms, dueMs), undefined, this.#deliver);
  }

  #deliver = () => {
    if (!this.network.admits(this)) return;
    if (this.#heldUntilMs <= this.network.scheduler.nowMs + 1e-6) this.#packets.shift()?.arrive();
    this.resumeAfter(0);
  };
}

export class Socket extends Duplex {
  connecting = false;
  peer = undefined;
  #isAbandoned = false;

  constructor(network, process, remote, options) {
    super(options);
    Object.assign(this, { network, process });
    Object.assign(this, { localAddress: process.machine.name, remoteAddress: remote.name });
    this.outgoing = new Pipe(network, process.machine, remote);
    process.handles.add(this);
    network.sockets.add(this);
  }

  setNoDelay() {
    return this;
  }

  setKeepAlive() {
    return this;
  }

  /** Only ioredis uses this, to limit the time for connecting. */
  setTimeout(ms, onTimeout) {
    if (this.timeout) this.timeout.run = null;
    this.timeout = ms > 0 ? this.process.after(ms, onTimeout) : undefined;
    return this;
  }

  /** Runs `work` in the socket's process, after whatever has arrived before. */
  notify(work) {
    this.process.after(0, () => this.destroyed || work()).socket = this;
  }

  fail(code) {
    this.notify(() => this.destroy(systemError(code)));
  }

  /** Both ends see an error, and what was on its way is lost. */
  reset() {
    for (const end of [this, this.peer]) {
      end?.outgoing.drop();
      end?.fail('ECONNRESET');
    }
  }

  /** The system closes it, and still sends what was written. */
  abandon() {
    if (this.#isAbandoned) return;
    this.#isAbandoned = true;
    this.process.handles.delete(this);
    this.network.sockets.delete(this);
    if (this.process.machine.isDown) this.outgoing.drop();
    this.#sendEnd();
  }

  receive(bytes) {
    const { chance, below } = this.network.scheduler.random;
    if (this.#isAbandoned) return this.outgoing.send(() => this.peer.fail('ECONNRESET'));
    const first = chance(0.05) ? below(bytes.length) : 0;
    if (first > 0) this.notify(() => this.push(bytes.subarray(0, first)));
    return this.notify(() => this.push(bytes.subarray(first)));
  }

  _read() {}

  _writev(chunks, done) {
    if (this.connecting) return this.once('connect', () => this._writev(chunks, done));
    const bytes = Buffer.concat(chunks.map(({ chunk }) => chunk));
    if (bytes.length > 0) this.outgoing.send(() => this.peer.receive(bytes), bytes);
    return done();
  }

  _final(done) {
    this.#sendEnd();
    done();
  }

  _destroy(error, done) {
    this.setTimeout(0);
    this.abandon();
    done(error);
  }

  #sendEnd() {
    this.outgoing.send(() => this.peer?.notify(() => this.peer.push(null)));
  }
}

export class Listener extends EventEmitter {
  constructor(network, options, onSocket) {
    super();
    Object.assign(this, { network, options, onSocket, process: network.scheduler.current });
  }

  /** A Unix socket only locks a directory, and nothing connects to it. */
  listen({ port, path }) {
    this.port = port;
    this.name = `${this.process.machine.name}:${port ?? path}`;
    this.network.listeners.set(this.name, this);
    this.process.handles.add(this);
    this.process.after(0, () => this.emit('listening'));
    return this;
  }

  address() {
    return { port: this.port };
  }

  unref() {
    return this;
  }

  close() {
    this.abandon();
  }

  abandon() {
    this.process.handles.delete(this);
    if (this.network.listeners.get(this.name) === this) this.network.listeners.delete(this.name);
  }

  /** The system accepts a connection even for a frozen process. */
  accept(client) {
    const { allowHalfOpen } = this.options;
    const socket = new Socket(this.network, this.process, client.process.machine, {
      allowHalfOpen,
    });
    Object.assign(socket, { peer: client, localPort: this.port, remotePort: client.localPort });
    client.peer = socket;
    socket.notify(() => this.onSocket(socket));
    socket.outgoing.send(() =>
      client.notify(() => {
        client.connecting = false;
        client.emit('connect');
      }),
    );
  }
}
