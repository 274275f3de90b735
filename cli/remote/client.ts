import type net from 'node:net';
import Parser from 'redis-parser';
import Resp from 'respjs';
import { movedTo } from '../../commands/core/cluster/slots.ts';
import { Exit, Failure } from '../failure.ts';
import type { Values } from '../subcommand.ts';
import { addressOf, DEFAULT_URL, type Endpoint, openSocket, parseEndpoint } from './endpoint.ts';

/** A server may be busy with a blocking SAVE for a long time. */
const REPLY_TIMEOUT_MS = 300_000;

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

  get isUnavailable(): boolean {
    return this.isUnknownCommand || this.reply.startsWith('NOPERM');
  }
}

/** A connection to Bloomery or Redis. Calls may overlap, and are then pipelined. */
export class Client {
  private readonly waiting: { resolve(reply: Reply): void; reject(error: Error): void }[] = [];
  private lost: Failure | undefined;

  private constructor(
    private readonly socket: net.Socket,
    readonly address: string,
  ) {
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
    socket.setNoDelay(true).setTimeout(REPLY_TIMEOUT_MS);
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
    const given = parseEndpoint(values.url ?? (process.env.BLOOMERY_URL || DEFAULT_URL), values);
    const endpoint = { ...given, password: given.password ?? process.env.REDISCLI_AUTH };
    const client = await Client.open(endpoint);
    const owner = key === undefined ? undefined : await client.otherOwnerOf(key);
    if (!owner) return client;
    client.close();
    return Client.open({ ...endpoint, ...owner });
  }

  static async open(endpoint: Endpoint): Promise<Client> {
    const { user, password, database } = endpoint;
    const client = new Client(await openSocket(endpoint), addressOf(endpoint));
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
    if (this.lost) return Promise.reject(this.lost);
    this.socket.write(command);
    return new Promise((resolve, reject) => this.waiting.push({ resolve, reject }));
  }

  /** Runs commands with nothing in between, and throws the first error among their replies. */
  async atomically(commands: readonly (Argument[] | Uint8Array)[]): Promise<Reply[]> {
    const sent = [['MULTI'], ...commands, ['EXEC']].map((command) =>
      Array.isArray(command) ? this.call(...command) : this.send(command),
    );
    const replies = (await Promise.all(sent)).at(-1) as Reply[];
    return throwErrorsIn(replies);
  }

  close(): void {
    this.socket.destroy();
  }

  /** Any other error is left for the command that needs the key to meet. */
  private otherOwnerOf(key: string): Promise<ReturnType<typeof movedTo>> {
    return this.call('TYPE', key).then(
      () => undefined,
      (error) => (error instanceof ServerError ? movedTo(error.reply) : Promise.reject(error)),
    );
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

/** A reply of names and values. */
export function fieldsOf(reply: Reply): Record<string, Reply> {
  const flat = reply as Reply[];
  return Object.fromEntries(
    flat.flatMap((name, index) => (index % 2 === 0 ? [[String(name), flat[index + 1]]] : [])),
  );
}
