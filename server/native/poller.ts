// Reads clients' sockets with epoll and recv, which costs far less than Node's way to the same
// calls. Node still accepts, closes, and writes whatever a socket does not take at once.

import { performance } from 'node:perf_hooks';
import { receiveBuffer } from '../../kernel/index.ts';
import type { Linux, NodeLoop } from './linux.ts';

const EPOLL_CLOEXEC = 0x80000;
const EPOLL_CTL_ADD = 1;
const EPOLL_CTL_DEL = 2;
const EPOLLIN = 1;
const MSG_NOSIGNAL = 0x4000;
/** `struct epoll_event` in 32-bit words. It is packed on x64 alone, and its data holds the descriptor. */
const EVENT_WORDS = process.arch === 'x64' ? 3 : 4;
const DATA_WORD = EVENT_WORDS - 2;
const MAX_EVENTS = 256;
/** Leading costs four system calls, so it is given up for a while if it serves fewer turns than this. */
const WORTHWHILE_TURNS = 2;
const WAKES_BEFORE_RETRY = 32;
const LONGEST_WAIT_MS = 1000;

export interface Reader {
  /** Takes this many bytes of `receiveBuffer`. */
  receive(length: number): void;
  /** The socket has ended or failed. Node is to read it from now on, and find that out. */
  handBack(): void;
}

export interface Replies {
  /** Between these two, replies wait for `sendAll`, and not for the event loop. */
  beginTurns(): void;
  endTurns(): void;
  sendAll(): void;
  readonly hasWaiting: boolean;
}

export class Poller {
  private epoll: number;
  private readonly readers: (Reader | undefined)[] = [];
  private readonly events = new Int32Array(MAX_EVENTS * EVENT_WORDS);
  // A number is much cheaper to pass than a buffer, and these two never move.
  private readonly eventsAt: number;
  private readonly receivedAt: number;
  private readonly watcher: ReturnType<NodeLoop['watch']>;
  private nodeHasWork = false;
  private wakesBeforeLeading = 0;

  constructor(
    private readonly linux: Linux,
    private readonly replies: Replies,
  ) {
    this.eventsAt = linux.addressOf(this.events);
    this.receivedAt = linux.addressOf(receiveBuffer);
    this.epoll = linux.epoll_create1(EPOLL_CLOEXEC);
    this.watcher = linux.node.watch(this.epoll, this.wake);
  }

  /** Returns false if the system refuses. */
  watch(fd: number, reader: Reader): boolean {
    if (!this.control(EPOLL_CTL_ADD, fd)) return false;
    while (this.readers.length <= fd) this.readers.push(undefined);
    this.readers[fd] = reader;
    return true;
  }

  /** Must be called before the descriptor is closed. */
  unwatch(fd: number): void {
    if (this.readers[fd] === undefined) return;
    this.readers[fd] = undefined;
    this.control(EPOLL_CTL_DEL, fd);
  }

  /** Returns how many bytes the socket took. */
  send(fd: number, bytes: Buffer, length: number): number {
    return Math.max(0, this.linux.send(fd, bytes, length, MSG_NOSIGNAL));
  }

  close(): void {
    if (this.isClosed) return;
    for (const reader of this.readers) reader?.handBack();
    this.watcher.close();
    this.linux.close(this.epoll);
    this.epoll = -1;
  }

  private get isClosed(): boolean {
    return this.epoll < 0;
  }

  private control(operation: number, fd: number): boolean {
    const event = new Int32Array(EVENT_WORDS);
    event[0] = EPOLLIN;
    event[DATA_WORD] = fd;
    return this.linux.epoll_ctl(this.epoll, operation, fd, event) === 0;
  }

  /** Called by Node when a socket is readable. */
  private readonly wake = (): void => {
    const wokeAtMs = performance.now();
    this.replies.beginTurns();
    try {
      this.takeTurn(0);
      if (this.wakesBeforeLeading > 0) this.wakesBeforeLeading--;
      else if (this.spareMs(wokeAtMs) > 0) this.lead(wokeAtMs);
    } catch (error) {
      // koffi would swallow it. From here it is an uncaught exception, as it is without koffi.
      process.nextTick(() => {
        throw error;
      });
    } finally {
      this.replies.endTurns();
    }
  };

  /**
   * Serves clients, and sleeps between their requests, until Node has something to do. Meanwhile we
   * watch Node's descriptor, in place of it watching ours: Linux allows only one of the two.
   */
  private lead(wokeAtMs: number): void {
    const { node } = this.linux;
    let turns = 0;
    this.watcher.stop();
    this.nodeHasWork = !this.control(EPOLL_CTL_ADD, node.fd);
    try {
      for (; !this.nodeHasWork; turns++) {
        const spareMs = this.spareMs(wokeAtMs);
        if (spareMs <= 0) break;
        this.takeTurn(spareMs);
      }
    } finally {
      this.control(EPOLL_CTL_DEL, node.fd);
      if (!this.isClosed) this.watcher.start();
    }
    if (turns < WORTHWHILE_TURNS) this.wakesBeforeLeading = WAKES_BEFORE_RETRY;
  }

  /** How long Node can do without a turn of its event loop. */
  private spareMs(wokeAtMs: number): number {
    const { node } = this.linux;
    node.runTicks();
    if (this.isClosed || this.replies.hasWaiting) return 0;
    const timeoutMs = node.timeoutMs();
    return Math.ceil(
      (timeoutMs < 0 ? LONGEST_WAIT_MS : timeoutMs) - (performance.now() - wokeAtMs),
    );
  }

  /** Reads once from each socket that is readable, and sends the replies. */
  private takeTurn(timeoutMs: number): void {
    const { linux, events, readers } = this;
    const count = linux.epoll_wait(this.epoll, this.eventsAt, MAX_EVENTS, timeoutMs);
    for (let event = 0; event < count; event++) {
      const fd = events[event * EVENT_WORDS + DATA_WORD];
      if (fd === linux.node.fd) this.nodeHasWork = true;
      const reader = readers[fd];
      if (reader === undefined) continue;
      const length = linux.recv(fd, this.receivedAt, receiveBuffer.length, 0);
      if (length > 0) reader.receive(length);
      else reader.handBack();
    }
    this.replies.sendAll();
  }
}
