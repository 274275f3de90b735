import type net from 'node:net';
import Resp from 'respjs';
import { type Address, addressOf } from '../../client/address.ts';
import { Connection } from '../../client/connection.ts';
import { followRedirections, redirectionIn } from '../../client/redirection.ts';
import { ErrorReply, isUnavailableCommand, type Reply } from '../../client/replies.ts';
import { Exit, Failure } from '../shell/failure.ts';
import type { Values } from '../shell/subcommand.ts';
import { type Endpoint, endpointOf, openSocket } from './endpoint.ts';

/** A server may be busy with a blocking SAVE for a long time. */
const REPLY_TIMEOUT_MS = 300_000;
const LOCKED_OUT = ['NOAUTH', 'WRONGPASS', 'DENIED'];
const CLOSED = 'the connection was closed';

/** Strings are sent as UTF-8. */
export type Argument = string | number | Buffer;
export type { Reply };

/** The server replied with an error. */
export class ServerError extends Failure {
  readonly code: string;
  readonly reply: string;

  constructor({ code, message }: ErrorReply, server = 'the server') {
    super(
      LOCKED_OUT.includes(code) ? Exit.unreachable : Exit.failed,
      `${server} replied: ${message}`,
    );
    this.code = code;
    this.reply = message;
  }
}

/** A connection to Bloomery or Redis. Calls may overlap, and are then pipelined. */
export class Client {
  readonly address: string;
  /** Whether a command goes on to the node that a cluster redirects it to. */
  followsMoves = true;
  /** The connections that this has opened for that, by address. */
  private readonly others = new Map<string, Promise<Client>>();
  private readonly connection: Connection<Failure>;

  private constructor(
    socket: net.Socket,
    private readonly endpoint: Endpoint,
    private readonly timeoutMs: number,
  ) {
    const address = addressOf(endpoint);
    this.address = address;
    const connection = new Connection(socket, (cause) =>
      cause instanceof ErrorReply
        ? new ServerError(cause, address)
        : new Failure(Exit.unreachable, `lost ${address}: ${cause.message}`),
    );
    this.connection = connection;
    socket.setNoDelay(true).setTimeout(timeoutMs);
    socket.on('timeout', () => connection.isAwaited && connection.close('it has stopped replying'));
  }

  /**
   * Connects to the one server of a subcommand, as its options and the environment say. If that is
   * a node of a cluster, it goes on to the one that has `key`.
   */
  static async connect(values: Values, key?: string): Promise<Client> {
    const client = await Client.open(endpointOf(values));
    const owner = key === undefined ? client : await client.ownerOf(key);
    if (owner !== client) client.connection.close(CLOSED);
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
      if (error instanceof ServerError && isUnavailableCommand(error.reply)) return undefined;
      throw error;
    }
  }

  /** Sends one command that is encoded already. */
  send(command: Uint8Array): Promise<Reply> {
    return this.following((client) => client.connection.call(command));
  }

  /** Runs commands with nothing in between, and throws the first error among their replies. */
  async atomically(commands: readonly (Argument[] | Uint8Array)[]): Promise<Reply[]> {
    const encoded = [['MULTI'], ...commands, ['EXEC']].map((command) =>
      Array.isArray(command) ? Resp.encodeRequest(command) : command,
    );
    const results = await this.following(async ({ connection }) => {
      const replies = await Promise.all(encoded.map((command) => connection.call(command)));
      return replies.find((reply) => reply instanceof Error) ?? (replies.at(-1) as Reply[]);
    });
    const error = results.find((result) => result instanceof ErrorReply);
    if (error) throw new ServerError(error);
    return results;
  }

  /** The connection to the node that has a key. Any other error is left for the command that needs the key to meet. */
  ownerOf(key: string | Buffer): Promise<Client> {
    return this.following(async (client) => {
      const reply = await client.connection.call(Resp.encodeRequest(['TYPE', key]));
      return reply instanceof Failure || redirectionIn(reply) ? (reply as Error) : client;
    });
  }

  close(): void {
    this.connection.close(CLOSED);
    for (const other of this.others.values())
      other.then((client) => client.close()).catch(() => {});
  }

  /** Makes an attempt here, and then wherever a MOVED points. Throws the error that the last one resolves to. */
  private async following<Outcome>(
    attempt: (client: Client) => Promise<Outcome>,
  ): Promise<Exclude<Outcome, Error>> {
    let asked: Client = this;
    const attemptAt = async (owner: Address): Promise<Outcome> => {
      asked = await this.clientAt(owner);
      return attempt(asked);
    };
    const first = attempt(this);
    const outcome = await (this.followsMoves ? followRedirections(first, attemptAt) : first);
    if (outcome instanceof ErrorReply) throw new ServerError(outcome, asked.address);
    if (outcome instanceof Error) throw outcome;
    return outcome as Exclude<Outcome, Error>;
  }

  private clientAt(node: Address): Promise<Client> {
    const client =
      this.others.get(addressOf(node)) ??
      Client.open({ ...this.endpoint, ...node }, this.timeoutMs);
    this.others.set(addressOf(node), client);
    return client;
  }
}
