import type net from 'node:net';
import type { Address } from '../../client/address.ts';
import { formatEndpoint } from '../../client/address.ts';
import type { PeerReply } from '../../engine/parts/peers.ts';
import { encodeCommand } from '../../protocol/command-writer.ts';
import type { Settings } from '../config/settings.ts';
import { connectToServer } from '../net/tls.ts';
import { ReplyReader } from './reply-reader.ts';

const KEEP_ALIVE_MS = 10_000;

/** A pipelined connection to another node, as `masteruser`. Once it is lost, every reply is an error. */
export class PeerConnection {
  /** Set by any input. Its owner clears it, to notice silence. */
  hasHeard = false;
  private readonly socket: net.Socket;
  private readonly name: string;
  private waiting: ((reply: PeerReply) => void)[] = [];
  private replied = 0;
  private failure: Error | undefined;

  constructor(address: Address, settings: Settings) {
    this.name = formatEndpoint(address.host, address.port);
    const replies = new ReplyReader((reply) => this.waiting[this.replied++]?.(reply));
    this.socket = connectToServer(address, settings)
      .setKeepAlive(true, KEEP_ALIVE_MS)
      .on('data', (chunk: Buffer) => {
        this.hasHeard = true;
        try {
          replies.feed(chunk);
        } catch (error) {
          this.close((error as Error).message);
        }
        this.waiting.splice(0, this.replied);
        this.replied = 0;
      })
      .on('error', (error) => this.close(error.message))
      .on('close', () => this.close('it closed the connection'));
    const { masteruser, masterauth } = settings;
    if (!masterauth) return;
    // Only the code is quoted: an error may echo the password.
    void this.call(encodeCommand(['AUTH', ...(masteruser ? [masteruser] : []), masterauth])).then(
      (reply) =>
        reply instanceof Error &&
        this.close(`it refused masterauth (${reply.message.split(' ')[0]})`),
    );
  }

  get isClosed(): boolean {
    return this.failure !== undefined;
  }

  get isAwaited(): boolean {
    return this.waiting.length > 0;
  }

  /** The commands of one turn go out in one write. */
  call(command: Buffer): Promise<PeerReply> {
    const { socket, failure } = this;
    if (failure) return Promise.resolve(failure);
    if (socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    socket.write(command);
    return new Promise((resolve) => this.waiting.push(resolve));
  }

  close(reason: string): void {
    if (this.failure) return;
    this.failure = new Error(`CLUSTERDOWN lost ${this.name}: ${reason}`);
    this.socket.destroy();
    for (const resolve of this.waiting.splice(0)) resolve(this.failure);
  }
}
