// Reads clients' sockets with epoll and recv, which costs far less than Node's way to the same
// calls. Node still accepts, closes, and writes whatever a socket does not take at once.

import { performance } from 'node:perf_hooks';
import { receiveBuffer } from '../../kernel/index.ts';
import type { Linux } from './linux.ts';

const EPOLL_CLOEXEC = 0x80000;
const EPOLL_CTL_ADD = 1;
const EPOLL_CTL_DEL = 2;
const EPOLLIN = 1;
const MSG_NOSIGNAL = 0x4000;
/** `struct epoll_event` in 32-bit words. It is packed on x64 alone, and its data holds the descriptor. */
const EVENT_WORDS = process.arch === 'x64' ? 3 : 4;
const DATA_WORD = EVENT_WORDS - 2;
const MAX_EVENTS = 256;
/** How long Node may be kept from its own work, and how long we wait for a next request. */
const TURN_MS = 1;

export interface Reader {
  /** So that a descriptor is not read once it may be another's. */
  readonly isClosed: boolean;
  /** Takes this many bytes of `receiveBuffer`. */
  receive(length: number): void;
  /** The socket has ended or failed. Node is to read it from now on, and find that out. */
  handBack(): void;
}

export interface Replies {
  /** Between these two, replies wait for `sendAll`, and not for the event loop. */
  beginTurn(): void;
  sendAll(): void;
  endTurn(): void;
}

export class Poller {
  private epoll: number;
  private readonly readers: (Reader | undefined)[] = [];
  private readonly events = new Int32Array(MAX_EVENTS * EVENT_WORDS);
  private readonly stopWatching: () => void;
  private activeAtMs = Number.NEGATIVE_INFINITY;

  /** `mayLinger` says whether nothing else is waiting for Node's event loop that we cannot see. */
  constructor(
    private readonly linux: Linux,
    private readonly replies: Replies,
    private readonly mayLinger: () => boolean,
  ) {
    this.epoll = linux.epoll_create1(EPOLL_CLOEXEC);
    this.stopWatching = linux.onReadable(this.epoll, this.takeTurn);
  }

  /** Returns false if the system refuses. */
  watch(fd: number, reader: Reader): boolean {
    if (this.epoll < 0) return false;
    const event = new Int32Array(EVENT_WORDS);
    event[0] = EPOLLIN;
    event[DATA_WORD] = fd;
    if (this.linux.epoll_ctl(this.epoll, EPOLL_CTL_ADD, fd, event) < 0) return false;
    while (this.readers.length <= fd) this.readers.push(undefined);
    this.readers[fd] = reader;
    return true;
  }

  unwatch(fd: number, reader: Reader): void {
    if (this.readers[fd] !== reader) return;
    this.readers[fd] = undefined;
    if (!reader.isClosed) this.linux.epoll_ctl(this.epoll, EPOLL_CTL_DEL, fd, this.events);
  }

  /** Returns how many bytes the socket took. */
  send(fd: number, bytes: Buffer, length: number): number {
    return Math.max(0, this.linux.send(fd, bytes, length, MSG_NOSIGNAL));
  }

  close(): void {
    if (this.epoll < 0) return;
    for (const reader of this.readers) reader?.handBack();
    this.stopWatching();
    this.linux.close(this.epoll);
    this.epoll = -1;
  }

  /**
   * Called by Node when a socket is readable. While requests come close together, it sleeps here for
   * the next, which spares each of them a turn of Node's loop. It never spins.
   */
  private readonly takeTurn = (): void => {
    const { linux, replies } = this;
    const startMs = performance.now();
    const lingers = startMs - this.activeAtMs < TURN_MS && this.mayLinger();
    replies.beginTurn();
    for (let timeoutMs = 0; this.readAll(timeoutMs); timeoutMs = TURN_MS) {
      replies.sendAll();
      this.activeAtMs = performance.now();
      if (!lingers || this.activeAtMs - startMs >= TURN_MS || linux.nodeTimeoutMs() === 0) break;
    }
    replies.endTurn();
  };

  /** Reads once from each socket that is readable. Returns false if none was. */
  private readAll(timeoutMs: number): boolean {
    const { linux, events, readers } = this;
    const count = linux.epoll_wait(this.epoll, events, MAX_EVENTS, timeoutMs);
    for (let event = 0; event < count; event++) {
      const fd = events[event * EVENT_WORDS + DATA_WORD];
      const reader = readers[fd];
      if (reader === undefined || reader.isClosed) continue;
      const length = linux.recv(fd, receiveBuffer, receiveBuffer.length, 0);
      if (length > 0) reader.receive(length);
      else reader.handBack();
    }
    return count > 0;
  }
}
