// This file uses a socket's internal handle. Unpipelined traffic is all system calls, and streams
// add a fresh buffer to each read and a request object to each write. Where the socket's handle is
// accessible, we read straight into WebAssembly memory, and write straight to the descriptor.

import fs from 'node:fs';
import net from 'node:net';
import { TLSSocket } from 'node:tls';
import { receiveBuffer } from '../../kernel/index.ts';

export const READ_BYTES = receiveBuffer.length;
/**
 * A client with this much unread is paused. Some clients send a whole pipeline before they read
 * any of it, and pausing those sooner would deadlock them.
 */
const PAUSE_BYTES = 32 * 1024 * 1024;

interface Internals {
  _handle?: { fd?: number; useUserBuffer?: unknown } | null;
}

/** Takes the first `length` bytes of `chunk`, which are valid only during the call. */
export type Receiver = (chunk: Buffer, length: number) => void;

/** Moves bytes over a socket that was accepted paused. */
export class Transport {
  readonly socket: net.Socket;
  /** -1 when the socket is used through the public API alone. */
  readonly fd: number = -1;
  /** Whether the stream may hold unsent bytes, which anything new must queue behind. */
  private isQueueing = false;

  constructor(accepted: net.Socket, receive: Receiver, mayUseInternals = true) {
    const handle = (accepted as Internals)._handle;
    const isReachable =
      typeof handle?.useUserBuffer === 'function' && !(accepted instanceof TLSSocket);
    if (!mayUseInternals || !isReachable) {
      this.socket = accepted.on('data', (chunk: Buffer) => receive(chunk, chunk.length)).resume();
      return;
    }
    // `onread` can be given only to a new Socket, so the handle moves to one.
    (accepted as Internals)._handle = null;
    accepted.destroy();
    const callback = (length: number): void => receive(receiveBuffer, length);
    const options = { handle, allowHalfOpen: true, onread: { buffer: receiveBuffer, callback } };
    this.socket = new net.Socket(options as net.SocketConstructorOpts);
    this.fd = handle.fd ?? -1;
  }

  /** Whether the client has left so much unread that it must wait for the socket to drain. */
  get isBackedUp(): boolean {
    return this.isQueueing && this.socket.writableLength > PAUSE_BYTES;
  }

  /**
   * Sends the first `length` bytes, and copies any that the operating system does not take at once.
   */
  send(bytes: Buffer, length: number): void {
    const { socket } = this;
    this.isQueueing &&= socket.writableLength > 0;
    // Once the socket is destroyed, its descriptor may be another client's.
    if (socket.destroyed) return;
    const sent = this.fd >= 0 && !this.isQueueing ? this.sendNow(bytes, length) : 0;
    if (sent === length) return;
    this.isQueueing = true;
    socket.write(Buffer.from(bytes.subarray(sent, length)));
  }

  private sendNow(bytes: Buffer, length: number): number {
    try {
      return fs.writeSync(this.fd, bytes, 0, length);
    } catch {
      // The socket is full or broken. The caller falls back to `socket.write`, which handles both.
      return 0;
    }
  }
}
