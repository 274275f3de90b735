// The only file that calls native code. It needs the optional package koffi, and all of its users
// work without it.

import { createRequire } from 'node:module';
import { isMainThread } from 'node:worker_threads';
import { messageOf } from '../../storage/errors.ts';

/** The calls that we use, under their C names. Each returns -1 when it fails. */
export interface Linux {
  epoll_create1(flags: number): number;
  epoll_ctl(epoll: number, operation: number, fd: number, event: Int32Array): number;
  epoll_wait(epoll: number, events: number, most: number, timeoutMs: number): number;
  recv(fd: number, buffer: number, length: number, flags: number): number;
  send(fd: number, buffer: Uint8Array, length: number, flags: number): number;
  close(fd: number): number;
  addressOf(bytes: ArrayBufferView): number;
  readonly node: NodeLoop;
}

/** Node's event loop, as libuv shows it to a program that has a loop of its own. */
export interface NodeLoop {
  /** Readable when Node has input or output to attend to. */
  readonly fd: number;
  /** How long it would sleep, counted from when it last woke: 0 if it has work, and -1 for ever. */
  timeoutMs(): number;
  /** Runs the promise callbacks and ticks that are due, as Node does after each of its own callbacks. */
  runTicks(): void;
  /** Has it call back whenever a descriptor is readable, from `start` until `stop`. */
  watch(fd: number, callback: () => void): { start(): void; stop(): void; close(): void };
}

/** As much of koffi as is used here, so that the project builds without it. */
interface Koffi {
  load(path: null): { func(prototype: string): (...args: unknown[]) => never };
  address(bytes: ArrayBufferView): bigint;
  node: { poll(fd: number, options: object, callback: () => void): PollHandle };
}

interface PollHandle {
  start(options: object, callback: () => void): void;
  stop(): void;
  close(): void;
  unref(): void;
}

const READABLE = { readable: true };

let loaded: Linux | string | undefined;

/** Returns the calls, or else why they cannot be made. */
export function loadLinux(): Linux | string {
  if (process.platform !== 'linux' || !['x64', 'arm64'].includes(process.arch))
    return 'this is not 64-bit Linux';
  if (!isMainThread) return 'this is a worker thread';
  try {
    loaded ??= bind(createRequire(import.meta.url)('koffi'));
  } catch (error) {
    loaded = `koffi cannot be loaded: ${messageOf(error).split('\n')[0]}`;
  }
  return loaded;
}

function bind(koffi: Koffi): Linux {
  const library = koffi.load(null);
  return {
    epoll_create1: library.func('int epoll_create1(int)'),
    epoll_ctl: library.func('int epoll_ctl(int, int, int, void *)'),
    epoll_wait: library.func('int epoll_wait(int, uintptr_t, int, int)'),
    recv: library.func('int recv(int, uintptr_t, size_t, int)'),
    send: library.func('int send(int, void *, size_t, int)'),
    close: library.func('int close(int)'),
    addressOf: (bytes) => Number(koffi.address(bytes)),
    node: bindNodeLoop(koffi, library),
  };
}

function bindNodeLoop(koffi: Koffi, library: ReturnType<Koffi['load']>): NodeLoop {
  const loop = library.func('uintptr_t uv_default_loop()')();
  const timeoutOf = library.func('int uv_backend_timeout(uintptr_t)');
  const { _tickCallback: found } = process as { _tickCallback?: () => void };
  // Under --pending-deprecation it is wrapped in a function that warns, or throws.
  const runTicks = found?.name === 'runNextTicks' ? found : undefined;
  return {
    fd: library.func('int uv_backend_fd(uintptr_t)')(loop),
    // If we cannot run its ticks, Node may have work at any time.
    timeoutMs: runTicks ? () => timeoutOf(loop) : () => 0,
    runTicks: runTicks ?? (() => {}),
    watch(fd, callback) {
      const handle = koffi.node.poll(fd, READABLE, callback);
      handle.unref();
      return {
        start: () => handle.start(READABLE, callback),
        stop: () => handle.stop(),
        close: () => handle.close(),
      };
    },
  };
}
