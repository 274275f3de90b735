import type net from 'node:net';
import type { Reply } from './replies.ts';
import { ReplyReader } from './reply-reader.ts';

/** A pipelined RESP connection. Calls never reject: once it is lost, each resolves to its `Loss`. */
export class Connection<Loss extends Error> {
  private readonly waiting: ((reply: Reply | Loss) => void)[] = [];
  /** How many of `waiting` have had their replies from the current read. */
  private replied = 0;
  private readonly reader = new ReplyReader((reply) => this.deliver(reply));
  private loss: Loss | undefined;

  constructor(
    protected readonly socket: net.Socket,
    private readonly lossFrom: (cause: Error) => Loss,
  ) {
    socket
      .on('data', (chunk: Buffer) => this.receive(chunk))
      .on('error', (error) => this.lose(error))
      .on('close', () => this.close('it closed the connection'));
  }

  get isClosed(): boolean {
    return this.loss !== undefined;
  }

  get isAwaited(): boolean {
    return this.waiting.length > 0;
  }

  call(command: Uint8Array): Promise<Reply | Loss> {
    if (this.loss) return Promise.resolve(this.loss);
    this.socket.write(command);
    return new Promise((resolve) => this.waiting.push(resolve));
  }

  close(reason: string): void {
    this.lose(new Error(reason));
  }

  private receive(chunk: Buffer): void {
    try {
      this.reader.feed(chunk);
    } catch (error) {
      this.lose(error as Error);
    }
    this.waiting.splice(0, this.replied);
    this.replied = 0;
  }

  private deliver(reply: Reply): void {
    if (this.replied < this.waiting.length) this.waiting[this.replied++](reply);
    // A server that turns a client away says why without being asked.
    else if (reply instanceof Error) this.lose(reply);
  }

  private lose(cause: Error): void {
    if (this.loss) return;
    this.loss = this.lossFrom(cause);
    this.socket.destroy();
    for (const resolve of this.waiting.splice(0)) resolve(this.loss);
  }
}
