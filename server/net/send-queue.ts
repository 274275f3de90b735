import type net from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { STEP_BYTES } from '../../kernel/index.ts';
import type { ReplyPart } from '../../protocol/reply-writer.ts';

const NOTHING = Buffer.alloc(0);

/** Writes long output to a socket one piece at a time, each once the one before has left. */
export class SendQueue {
  unsentBytes = 0;
  /** Those of them that have been produced, and so take up memory. */
  bufferBytes = 0;
  /** A function stands for the moment when all before it has left. */
  private items: (ReplyPart | (() => void))[] = [];
  private bytesThisTurn = 0;
  private isSending = false;

  constructor(private readonly socket: net.Socket) {}

  get isEmpty(): boolean {
    return !this.isSending;
  }

  add(parts: readonly ReplyPart[]): void {
    for (const part of parts) {
      this.items.push(part);
      this.unsentBytes += part.length;
      if (Buffer.isBuffer(part)) this.bufferBytes += part.length;
    }
    if (!this.isSending) void this.sendAll();
  }

  afterSending(then: () => void): void {
    this.items.push(then);
    if (!this.isSending) void this.sendAll();
  }

  private async sendAll(): Promise<void> {
    this.isSending = true;
    while (this.items.length > 0) {
      // Reversed, so that popping an item both keeps the order and frees it.
      const items = this.items.reverse();
      this.items = [];
      for (let item = items.pop(); item; item = items.pop()) {
        await (typeof item === 'function' ? this.write(NOTHING) : this.sendPart(item));
        if (typeof item === 'function') setImmediate(item);
      }
    }
    this.isSending = false;
  }

  private async sendPart(part: ReplyPart): Promise<void> {
    const isBuffer = Buffer.isBuffer(part);
    let leftBytes = part.length;
    for (const piece of isBuffer ? piecesOf(part) : part.pieces()) {
      if (!this.socket.writable) break;
      leftBytes -= piece.length;
      this.countSent(piece.length, isBuffer);
      await this.write(piece);
    }
    this.countSent(leftBytes, isBuffer);
    if (!isBuffer) part.release();
  }

  private countSent(sizeBytes: number, isBuffer: boolean): void {
    this.unsentBytes -= sizeBytes;
    if (isBuffer) this.bufferBytes -= sizeBytes;
  }

  /** A write that the system takes at once ends without a turn of the event loop, so we add some. */
  private async write(piece: Uint8Array): Promise<void> {
    if (!this.socket.writable) return;
    await new Promise((resolve) => this.socket.write(piece, resolve));
    this.bytesThisTurn += piece.length;
    if (this.bytesThisTurn < STEP_BYTES) return;
    this.bytesThisTurn = 0;
    await nextTurn();
  }
}

function* piecesOf(buffer: Buffer): Generator<Buffer> {
  for (let at = 0; at < buffer.length; at += STEP_BYTES) yield buffer.subarray(at, at + STEP_BYTES);
}
