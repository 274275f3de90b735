// The only file that calls native code. It needs the optional package koffi, and all of its users
// work without it.

import { createRequire } from 'node:module';
import { isMainThread } from 'node:worker_threads';
import { messageOf } from '../../storage/errors.ts';

/** The calls that we use, under their C names. Each returns -1 when it fails. */
export interface Linux {
  epoll_create1(flags: number): number;
  epoll_ctl(epoll: number, operation: number, fd: number, event: Int32Array): number;
  epoll_wait(epoll: number, events: Int32Array, most: number, timeoutMs: number): number;
  recv(fd: number, buffer: Uint8Array, length: number, flags: number): number;
  send(fd: number, buffer: Uint8Array, length: number, flags: number): number;
  close(fd: number): number;
  madvise(address: number, length: number, advice: number): number;
  mincore(address: number, length: number, pages: Uint8Array): number;
  addressOf(bytes: Uint8Array): number;
  /** How long Node's event loop would sleep: 0 if it has work to do. */
  nodeTimeoutMs(): number;
  /** Has Node's event loop call back whenever a descriptor is readable, until the result is called. */
  onReadable(fd: number, callback: () => void): () => void;
}

/** As much of koffi as is used here, so that the project builds without it. */
interface Koffi {
  load(path: null): { func(prototype: string): (...args: unknown[]) => never };
  address(bytes: Uint8Array): bigint;
  node: {
    poll(fd: number, options: object, callback: () => void): { close(): void; unref(): void };
  };
}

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
  const loop = library.func('void *uv_default_loop()')();
  const timeoutOf = library.func('int uv_backend_timeout(void *)');
  return {
    epoll_create1: library.func('int epoll_create1(int)'),
    epoll_ctl: library.func('int epoll_ctl(int, int, int, void *)'),
    epoll_wait: library.func('int epoll_wait(int, void *, int, int)'),
    recv: library.func('int recv(int, void *, size_t, int)'),
    send: library.func('int send(int, void *, size_t, int)'),
    close: library.func('int close(int)'),
    madvise: library.func('int madvise(uintptr_t, size_t, int)'),
    mincore: library.func('int mincore(uintptr_t, size_t, void *)'),
    addressOf: (bytes) => Number(koffi.address(bytes)),
    nodeTimeoutMs: () => timeoutOf(loop),
    onReadable(fd, callback) {
      const handle = koffi.node.poll(fd, { readable: true }, callback);
      handle.unref();
      return () => handle.close();
    },
  };
}
