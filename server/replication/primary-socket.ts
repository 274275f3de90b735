import type net from 'node:net';
import type { Address } from '../../client/address.ts';
import { type Argument, encodeCommand } from '../../protocol/command-writer.ts';
import type { Settings } from '../config/settings.ts';
import { connectToServer } from '../net/tls.ts';

const MAX_LINE_BYTES = 64 * 1024;
const MAX_REPLY_BYTES = 1024 * 1024;
const MAX_REPLY_ELEMENTS = 1024;

/** The connection to a primary, which mixes replies, a raw snapshot and a stream of commands. */
export class PrimarySocket {
  heardAtMs = performance.now();
  /** Whether we are waiting for the primary, so that its silence counts towards the timeout. */
  isAwaited = false;
  private readonly socket: net.Socket;
  private readonly chunks: AsyncIterator<Buffer>;
  private unread: Buffer = Buffer.alloc(0);

  constructor(address: Address, settings: Settings) {
    // Errors surface in the next read.
    this.socket = connectToServer(address, settings).on('error', () => {});
    this.chunks = this.socket[Symbol.asyncIterator]();
  }

  send(...args: Argument[]): void {
    this.socket.write(encodeCommand(args));
  }

  /** An empty line, which tells the primary that we are busy but alive. */
  keepAlive(): void {
    this.socket.write('\n');
  }

  /**
   * Sends a command. Returns the strings of a bulk or array reply; for any other reply, its one
   * line with the type byte.
   */
  async call(...args: Argument[]): Promise<string[]> {
    this.send(...args);
    const line = await this.readLine();
    if (line[0] === '$') return [await this.readBulk(line)];
    if (line[0] !== '*') return [line];
    const strings: string[] = [];
    while (strings.length < Math.min(Number(line.slice(1)), MAX_REPLY_ELEMENTS))
      strings.push(await this.readBulk(await this.readLine()));
    return strings;
  }

  /** The next line that is not empty. */
  async readLine(): Promise<string> {
    let line = '';
    while (line.length <= MAX_LINE_BYTES) {
      const chunk = await this.read();
      const end = chunk.indexOf('\n');
      line += chunk.toString('latin1', 0, end < 0 ? chunk.length : end);
      if (end < 0) continue;
      this.unshift(chunk.subarray(end + 1));
      if (line.trim()) return line.trim();
      line = '';
    }
    throw new Error('the primary sent a line that is too long');
  }

  /** Whatever comes next, up to `maxBytes` of it. Throws once the connection has ended. */
  async read(maxBytes = Number.POSITIVE_INFINITY): Promise<Buffer> {
    if (this.unread.length === 0) {
      this.heardAtMs = performance.now();
      this.isAwaited = true;
      const { value, done } = await this.chunks.next();
      this.isAwaited = false;
      if (done) throw new Error('the primary closed the connection');
      this.unread = value;
      this.heardAtMs = performance.now();
    }
    const chunk = this.unread.subarray(0, maxBytes);
    this.unread = this.unread.subarray(chunk.length);
    return chunk;
  }

  /** Puts back the end of what was just read. */
  unshift(bytes: Buffer): void {
    this.unread = this.unread.length === 0 ? bytes : Buffer.concat([bytes, this.unread]);
  }

  close(reason?: string): void {
    this.socket.destroy(reason === undefined ? undefined : new Error(reason));
  }

  private async readBulk(header: string): Promise<string> {
    const length = Number(header.slice(1));
    if (!(length >= 0 && length <= MAX_REPLY_BYTES))
      throw new Error('the primary sent a malformed reply');
    let text = '';
    while (text.length < length + 2)
      text += (await this.read(length + 2 - text.length)).toString('latin1');
    return text.slice(0, length);
  }
}
