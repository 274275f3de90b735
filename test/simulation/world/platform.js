// The simulation's interface to the product: the modules and globals of Node through which a program
// meets time, chance, the network and the disk. The product has no other seam, and so pays nothing.

import crypto from 'node:crypto';
import realFs from 'node:fs';
import { createRequire } from 'node:module';
import realNet from 'node:net';
import { fileSystem } from './disk.js';
import { httpToEtcd } from './http.js';
import { Listener, Socket } from './network.js';

/** These do the same on every run. A program may load the others below, and must not call them. */
const PURE = [
  'assert',
  'buffer',
  'diagnostics_channel',
  'events',
  'path',
  'stream',
  'string_decoder',
  'tty',
  'url',
  'util',
];
const UNUSED = ['child_process', 'dns', 'vm', 'worker_threads', 'zlib'];
const TURN_MS = 0.02;
const GIB = 2 ** 30;

/** `world()` gives the world that is running, and `root` is the program's checkout. */
export function platform(world, root) {
  const realRequire = createRequire(`${root}/package.json`);
  const running = () => world().scheduler.current;
  const { timers, promises, timeoutSignal } = timersOf(running);
  const performance = { now: () => running().monotonicMs };
  const http = httpToEtcd(world);
  const connect = (address) => world().network.connect(address);
  const fs = fileSystem(running);
  const modules = {
    ...Object.fromEntries(PURE.map((name) => [name, realRequire(name)])),
    ...Object.fromEntries(UNUSED.map((name) => [name, {}])),
    crypto: {
      createHash: crypto.createHash,
      timingSafeEqual: crypto.timingSafeEqual,
      randomInt: (limit) => world().random.below(limit),
      randomBytes: (length) => Buffer.alloc(length).map(() => world().random.below(256)),
    },
    fs: {
      ...fs,
      // The program reads its kernel as it loads.
      readFileSync: (path, encoding) => (world() ? fs : realFs).readFileSync(path, encoding),
    },
    http,
    https: http,
    module: { createRequire: () => realRequire },
    net: {
      Socket,
      isIP: realNet.isIP,
      connect,
      createConnection: connect,
      createServer: (options, onSocket) => new Listener(world().network, options, onSocket),
    },
    os: {
      totalmem: () => 8 * GIB,
      hostname: () => running().machine.name,
      type: () => 'Linux',
      release: () => '',
      arch: () => 'x64',
      machine: () => 'x64',
    },
    perf_hooks: { performance },
    'stream/consumers': {
      text: async (chunks) => (await chunks[Symbol.asyncIterator]().next()).value,
    },
    'timers/promises': promises,
    tls: { TLSSocket: class {} },
    v8: { getHeapStatistics: () => ({ heap_size_limit: 2 * GIB }) },
  };
  const output = { write: (text) => world().log(text.trimEnd(), running()) ?? true };
  return {
    ...timers,
    performance,
    require: (name) => modules[name.replace('node:', '')] ?? refuseModule(name),
    process: {
      ...pick(process, [
        'nextTick',
        'versions',
        'version',
        'arch',
        'execPath',
        'cwd',
        'memoryUsage',
        'cpuUsage',
      ]),
      ...{ platform: 'linux', pid: 1, env: {}, argv: [], execArgv: [] },
      stdout: output,
      stderr: output,
    },
    Date: class extends Date {
      static now = () => running().machine.wallMs;
      constructor(ms = running().machine.wallMs) {
        super(ms);
      }
    },
    Math: {
      ...pick(Math, Object.getOwnPropertyNames(Math)),
      random: () => world().random.fraction(),
    },
    AbortSignal: { timeout: timeoutSignal },
  };
}

function timersOf(running) {
  const start = (work, ms, args, repeats) => {
    const process = running();
    const fire = () => {
      if (repeats) timer.event = process.after(ms, fire);
      work(...args);
    };
    const timer = { event: process.after(ms, fire), unref: () => timer, ref: () => timer };
    return timer;
  };
  const clear = (timer) => {
    if (timer) timer.event.run = null;
  };
  const timers = {
    setTimeout: (work, ms = 0, ...args) => start(work, Math.max(1, ms), args, false),
    setInterval: (work, ms, ...args) => start(work, Math.max(1, ms), args, true),
    setImmediate: (work, ...args) => start(work, TURN_MS, args, false),
    clearTimeout: clear,
    clearInterval: clear,
    clearImmediate: clear,
  };
  const promises = {
    setImmediate: () => new Promise((resolve) => timers.setImmediate(resolve)),
    setTimeout: (ms, value, { signal } = {}) =>
      new Promise((resolve, reject) => {
        const abort = () => reject(signal.reason);
        signal?.throwIfAborted();
        signal?.addEventListener('abort', abort);
        timers.setTimeout(() => resolve(value) ?? signal?.removeEventListener('abort', abort), ms);
      }),
  };
  // A real signal takes longer to make and to abort than a request to the model of etcd.
  const timeoutSignal = (ms) => {
    let timer;
    return {
      aborted: false,
      addEventListener(_, onAbort) {
        timer = timers.setTimeout(onAbort, ms);
      },
      removeEventListener: () => clear(timer),
    };
  };
  return { timers, promises, timeoutSignal };
}

function pick(object, names) {
  return Object.fromEntries(names.map((name) => [name, object[name]]));
}

function refuseModule(name) {
  throw new Error(`the program loads ${name}, which the simulation does not provide`);
}
