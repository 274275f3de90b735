import type net from 'node:net';
import Parser from 'redis-parser';
import Resp from 'respjs';
import { addressOf } from '../../client/address.ts';
import { movedTo } from '../../protocol/slots.ts';
import { Exit, Failure } from '../failure.ts';
import type { Values } from '../subcommand.ts';
import { type Endpoint, endpointOf, openSocket } from './endpoint.ts';

/** A server may be busy with a blocking SAVE for a long time. */
const REPLY_TIMEOUT_MS = 300_000;

const MAX_REDIRECTIONS = 8;

/** Strings are sent as UTF-8. */
export type Argument = string | number | Buffer;
export type Reply = Buffer | number | string | null | Reply[];

/** The server replied with an error. */
export class ServerError extends Failure {
  constructor(
    readonly reply: string,
    server = 'the server',
  ) {
    super(
      /^(NOAUTH|WRONGPASS|DENIED)/.test(reply) ? Exit.unreachable : Exit.failed,
      `${server} replied: ${reply}`,
    );
  }

  get isUnknownCommand(): boolean {
    return this.reply.startsWith('ERR unknown command');
  }

  get movedTo(): ReturnType<typeof movedTo> {
    return movedTo(this.reply);
  }

  get isUnavailable(): boolean {
    return this.isUnknownCommand || this.reply.startsWith('NOPERM');
  }
}

/** A connection to Bloomery or Redis. Calls may overlap, and are then pipelined. */
export class Client {
  readonly address: string;
  /** Whether a command goes on to the node that a cluster redirects it to. */
  followsMoves = true;
  /** The connections that this has opened for that, by address. */
  private readonly others = new Map<string, Promise<Client>>();
  private readonly waiting: { resolve(reply: Reply): void; reject(error: Error): void }[] = [];
  private lost: Failure | undefined;

  private constructor(
    private readonly socket: net.Socket,
    private readonly endpoint: Endpoint,
    timeoutMs: number,
  ) {
    const address = addressOf(endpoint);
    this.address = address;
    const parser = new Parser({
      returnBuffers: true,
      returnReply: (reply: Reply) => this.waiting.shift()?.resolve(reply),
      returnError: ({ message }: Error) =>
        (this.waiting.shift()?.reject ?? this.lose)(new ServerError(message, address)),
      returnFatalError: () => socket.destroy(new Error('it does not speak RESP')),
    });
    socket.on('data', (chunk: Buffer) => parser.execute(chunk));
    socket
      .on('error', this.lose)
      .on('close', () => this.lose(new Error('it closed the connection')));
    socket.setNoDelay(true).setTimeout(timeoutMs);
    socket.on(
      'timeout',
      () => this.waiting.length > 0 && socket.destroy(new Error('it has stopped replying')),
    );
  }

  /**
   * Connects to the one server of a subcommand, as its options and the environment say. If that is
   * a node of a cluster, it goes on to the one that has `key`.
   */
  static async connect(values: Values, key?: string): Promise<Client> {
    const client = await Client.open(endpointOf(values));
    const owner = key === undefined ? client : await client.ownerOf(key);
    if (owner !== client) client.socket.destroy();
    return owner;
  }

  static async open(endpoint: Endpoint, timeoutMs = REPLY_TIMEOUT_MS): Promise<Client> {
    const { user, password, database } = endpoint;
    const client = new Client(await openSocket(endpoint), endpoint, timeoutMs);
    if (password) await client.call('AUTH', ...(user ? [user] : []), password);
    if (database > 0) await client.call('SELECT', database);
    return client;
  }

  call(...args: Argument[]): Promise<Reply> {
    return this.send(Resp.encodeRequest(args));
  }

  /** The same as `call`, for a command that a server may lack or forbid. Then it gives undefined. */
  async callIfPossible(...args: Argument[]): Promise<Reply | undefined> {
    try {
      return await this.call(...args);
    } catch (error) {
      if (error instanceof ServerError && error.isUnavailable) return undefined;
      throw error;
    }
  }

  /** Sends one command that is encoded already. */
  send(command: Uint8Array): Promise<Reply> {
    return this.following((client) => client.sendHere(command));
  }

  /** Runs commands with nothing in between, and throws the first error among their replies. */
  async atomically(commands: readonly (Argument[] | Uint8Array)[]): Promise<Reply[]> {
    const encoded = [['MULTI'], ...commands, ['EXEC']].map((command) =>
      Array.isArray(command) ? Resp.encodeRequest(command) : command,
    );
    const replies = await this.following((client) =>
      Promise.all(encoded.map((command) => client.sendHere(command))),
    );
    return throwErrorsIn(replies.at(-1) as Reply[]);
  }

  /** The connection to the node that has a key. Any other error is left for the command that needs the key to meet. */
  ownerOf(key: string | Buffer): Promise<Client> {
    return this.following(async (client) => {
      await client.sendHere(Resp.encodeRequest(['TYPE', key])).catch((error: unknown) => {
        if (!(error instanceof ServerError) || error.movedTo) throw error;
      });
      return client;
    });
  }

  close(): void {
    this.socket.destroy();
    for (const other of this.others.values())
      other.then((client) => client.close()).catch(() => {});
  }

  private sendHere(command: Uint8Array): Promise<Reply> {
    if (this.lost) return Promise.reject(this.lost);
    this.socket.write(command);
    return new Promise((resolve, reject) => this.waiting.push({ resolve, reject }));
  }

  private async following<Result>(work: (client: Client) => Promise<Result>): Promise<Result> {
    for (let [client, hops]: [Client, number] = [this, 0]; ; hops++) {
      try {
        return await work(client);
      } catch (error) {
        const owner = error instanceof ServerError ? error.movedTo : undefined;
        if (!owner || !this.followsMoves || hops === MAX_REDIRECTIONS) throw error;
        const endpoint = { ...this.endpoint, ...owner };
        const other = this.others.get(addressOf(endpoint)) ?? Client.open(endpoint);
        this.others.set(addressOf(endpoint), other);
        client = await other;
      }
    }
  }

  private readonly lose = (error: Error): void => {
    this.lost ??=
      error instanceof Failure
        ? error
        : new Failure(Exit.unreachable, `lost ${this.address}: ${error.message}`);
    for (const { reject } of this.waiting.splice(0)) reject(this.lost);
  };
}

/** An error inside an array comes as an element of it. */
export function throwErrorsIn(replies: Reply[]): Reply[] {
  const error = replies.find((reply) => reply instanceof Error) as Error | undefined;
  if (error) throw new ServerError(error.message);
  return replies;
}
