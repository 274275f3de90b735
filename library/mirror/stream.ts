import net from 'node:net';
import tls from 'node:tls';
import type { Redis } from 'ioredis';
import { type Argument, encodeCommand } from '../../protocol/command-writer.ts';
import { Decoder } from '../../protocol/decoder.ts';
import type { Request } from '../../protocol/request.ts';

const MAX_REPLY_BYTES = 4096;
/** So that a large copy leaves the application most of its time. */
const TURN_BYTES = 256 * 1024;

export interface StreamListener {
  take(request: Request): void;
  /** Called after the commands of each read. */
  caughtUp(): void;
  lost(error: Error): void;
}

/** A connection on which MIRROR has been sent, to the server that an ordinary client has found. */
export class MirrorStream {
  /** Set by any input. Its owner clears it, to notice silence. */
  hasHeard = true;
  private readonly socket: net.Socket;
  private readonly decoder = new Decoder(Number.POSITIVE_INFINITY);
  private awaitedReplies: number;
  private reply = '';
  private turnBytes = 0;

  constructor(
    { options, stream }: Redis,
    command: readonly Argument[],
    private readonly listener: StreamListener,
  ) {
    const host = options.sentinels ? stream.remoteAddress : options.host;
    const address = { host, port: stream.remotePort as number };
    this.socket = options.tls
      ? tls.connect({ ...address, ...(options.tls as object) })
      : net.connect(address);
    let failure = new Error('the server closed the connection');
    this.socket
      .setNoDelay(true)
      .on('data', (chunk: Buffer) => this.receive(chunk))
      .on('error', (error) => {
        failure = error;
      })
      .on('close', () => listener.lost(failure));

    const { username, password, db } = options;
    const user = username ? [Buffer.from(username)] : [];
    const login = password ? [['AUTH', ...user, Buffer.from(password)]] : [];
    const commands = [...login, ['SELECT', db ?? 0], command];
    this.awaitedReplies = commands.length;
    this.socket.write(Buffer.concat(commands.map(encodeCommand)));
  }

  send(...args: Argument[]): void {
    if (this.socket.writable) this.socket.write(encodeCommand(args));
  }

  close(reason: string): void {
    this.socket.destroy(new Error(reason));
  }

  private receive(chunk: Buffer): void {
    const { decoder, listener, socket } = this;
    if (socket.destroyed) return;
    this.hasHeard = true;
    try {
      decoder.feed(this.afterReplies(chunk));
      while (decoder.next()) listener.take(decoder.request);
      decoder.retain();
      listener.caughtUp();
    } catch (error) {
      socket.destroy(error as Error);
    }
    this.turnBytes += chunk.length;
    if (this.turnBytes < TURN_BYTES) return;
    this.turnBytes = 0;
    socket.pause();
    setImmediate(() => socket.resume());
  }

  private afterReplies(chunk: Buffer): Buffer {
    let rest = chunk;
    while (this.awaitedReplies > 0 && rest.length > 0) {
      const end = rest.indexOf('\n') + 1 || rest.length;
      this.reply += rest.toString('latin1', 0, end);
      rest = rest.subarray(end);
      if (!this.reply.endsWith('\n') && this.reply.length < MAX_REPLY_BYTES) break;
      if (this.reply !== '+OK\r\n')
        throw new Error(`the server will not serve a mirror: ${this.reply.slice(1, 200).trim()}`);
      this.reply = '';
      this.awaitedReplies--;
    }
    return rest;
  }
}
