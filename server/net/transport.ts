// This file uses a socket's internal handle. Unpipelined traffic is all system calls, and streams
// add a fresh buffer to each read and a request object to each write. Where the socket's handle is
// accessible, we read straight into WebAssembly memory, and write straight to the descriptor.

import fs from 'node:fs';
import net from 'node:net';
import { TLSSocket } from 'node:tls';
import { receiveBuffer } from '../../kernel/index.ts';
import type { ReplyPart } from '../../protocol/reply-writer.ts';
import type { Commands } from '../../storage/recording.ts';
import type { Poller, Reader } from '../native/poller.ts';
import { SendQueue } from './send-queue.ts';

export const READ_BYTES = receiveBuffer.length;

interface Internals {
  _handle?: { fd?: number; useUserBuffer?: unknown } | null;
}

/** Takes the first `length` bytes of `chunk`, which are valid only during the call. */
export type Receiver = (chunk: Buffer, length: number) => void;

export interface TransportOptions {
  /** If false, the socket is used only through Node's public API. */
  readonly mayUseInternals?: boolean;
  readonly poller?: Poller;
}

class OwnSocket extends net.Socket {
  constructor(
    options: net.SocketConstructorOpts,
    private readonly beforeClose: () => void,
  ) {
    super(options);
  }

  override _destroy(error: Error | null, callback: (error?: Error | null) => void): void {
    this.beforeClose();
    super._destroy(error, callback);
  }
}

/** Moves bytes over a socket that was accepted paused. */
export class Transport implements Reader {
  readonly socket: net.Socket;
  /** -1 when the socket is used through the public API alone. */
  readonly fd: number = -1;
  /** Undefined when Node reads the socket. */
  private poller: Poller | undefined = undefined;
  /** Whether the stream may hold unsent bytes, which anything new must queue behind. */
  private isQueueing = false;
  private isPaused = false;
  /** Set just before our own socket closes. Asking the socket would cost three cache misses. */
  private isClosed = false;
  private queue: SendQueue | undefined = undefined;

  constructor(
    accepted: net.Socket,
    private readonly receiver: Receiver,
    { mayUseInternals = true, poller }: TransportOptions = {},
  ) {
    const handle = (accepted as Internals)._handle;
    const isReachable =
      typeof handle?.useUserBuffer === 'function' && !(accepted instanceof TLSSocket);
    if (!mayUseInternals || !isReachable) {
      this.socket = accepted.on('data', (chunk: Buffer) => receiver(chunk, chunk.length)).resume();
      return;
    }
    // `onread` can be given only to a new Socket, so the handle moves to one.
    (accepted as Internals)._handle = null;
    accepted.destroy();
    const onread = { buffer: receiveBuffer, callback: (length: number) => this.receive(length) };
    const options = { handle, allowHalfOpen: true, pauseOnCreate: true, onread };
    this.socket = new OwnSocket(options as net.SocketConstructorOpts, () => {
      this.poller?.unwatch(this.fd);
      this.isClosed = true;
    });
    this.fd = handle.fd ?? -1;
    this.poller = poller;
    this.isPaused = true;
    this.resume();
  }

  /** Node reads a busy socket many times in a row, while other clients wait. The poller does not. */
  get readsInBursts(): boolean {
    return this.poller === undefined;
  }

  receive(length: number): void {
    this.receiver(receiveBuffer, length);
  }

  pause(): void {
    if (this.isClosed) return;
    if (this.poller) this.poller.unwatch(this.fd);
    else this.socket.pause();
    this.isPaused = true;
  }

  resume(): void {
    if (!this.isPaused || this.isClosed) return;
    this.isPaused = false;
    if (!this.poller?.watch(this.fd, this)) this.handBack();
  }

  handBack(): void {
    if (this.isClosed) return;
    this.poller?.unwatch(this.fd);
    this.poller = undefined;
    this.socket.resume();
  }

  /** What the client has yet to be sent, including what is yet to be produced. */
  get unsentBytes(): number {
    return this.socket.writableLength + (this.queue?.unsentBytes ?? 0);
  }

  /** The memory that this takes up. */
  get heldBytes(): number {
    return this.socket.writableLength + (this.queue?.bufferBytes ?? 0);
  }

  get hasUnsent(): boolean {
    this.isQueueing &&= this.unsentBytes > 0;
    return this.isQueueing;
  }

  /**
   * Sends the first `length` bytes, and copies any that the operating system does not take at once.
   */
  send(bytes: Buffer, length: number): void {
    // Once the socket is destroyed, its descriptor may be another client's.
    if (this.isClosed || (this.fd < 0 && this.socket.destroyed)) return;
    const sent = this.fd >= 0 && !this.hasUnsent ? this.sendNow(bytes, length) : 0;
    if (sent === length) return;
    this.isQueueing = true;
    const rest = Buffer.from(bytes.subarray(sent, length));
    if (this.queue?.isEmpty === false) this.queue.add([rest]);
    else this.socket.write(rest);
  }

  /** Sends parts that will not change, without copying them. */
  sendParts(parts: readonly ReplyPart[]): void {
    this.isQueueing = true;
    this.queue ??= new SendQueue(this.socket);
    this.queue.add(parts);
  }

  sendCommands(commands: Commands): void {
    if (Buffer.isBuffer(commands)) this.send(commands, commands.length);
    else this.sendParts(commands);
  }

  /** Calls `then` once all that was sent so far has left, or the socket has closed. */
  afterSending(then: () => void): void {
    this.queue ??= new SendQueue(this.socket);
    this.queue.afterSending(then);
  }

  private sendNow(bytes: Buffer, length: number): number {
    if (this.poller) return this.poller.send(this.fd, bytes, length);
    try {
      return fs.writeSync(this.fd, bytes, 0, length);
    } catch {
      // The socket is full or broken. The caller falls back to `socket.write`, which handles both.
      return 0;
    }
  }
}
