import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import tls from 'node:tls';
import Parser from 'redis-parser';
import Resp from 'respjs';
import { messageOf } from '../../storage/errors.ts';
import { Exit, Failure, fail } from '../failure.ts';
import type { Option, Values } from '../subcommand.ts';

const DEFAULT_URL = 'redis://127.0.0.1:6379';
const CONNECT_TIMEOUT_MS = 10_000;
/** A server may be busy with a blocking SAVE for a long time. */
const REPLY_TIMEOUT_MS = 300_000;

export const TLS_OPTIONS: Record<string, Option> = {
  cacert: {
    value: 'FILE',
    help: "For rediss://: the authority that signed the server's certificate.",
  },
  cert: { value: 'FILE', help: 'For rediss://: a client certificate.' },
  key: { value: 'FILE', help: "For rediss://: that certificate's private key." },
};

export const CONNECTION_OPTIONS: Record<string, Option> = {
  url: {
    value: 'URL',
    help: `redis[s]://[[user]:password@]host[:port][/db]; ${DEFAULT_URL} by default.`,
  },
  ...TLS_OPTIONS,
};

/** Strings are sent as UTF-8. */
export type Word = string | number | Buffer;
export type Reply = Buffer | number | string | null | Reply[];

/** The server answered with an error. */
export class ServerError extends Failure {
  constructor(readonly reply: string) {
    super(
      /^(NOAUTH|WRONGPASS|DENIED)/.test(reply) ? Exit.unreachable : Exit.failed,
      `the server answered: ${reply}`,
    );
  }

  get isUnknownCommand(): boolean {
    return this.reply.startsWith('ERR unknown command');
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
        (this.waiting.shift()?.reject ?? this.lose)(new ServerError(message)),
      returnFatalError: () => socket.destroy(new Error('it does not speak RESP')),
    });
    socket.on('data', (chunk: Buffer) => parser.execute(chunk));
    socket
      .on('error', this.lose)
      .on('close', () => this.lose(new Error('it closed the connection')));
    socket.setNoDelay(true).setTimeout(REPLY_TIMEOUT_MS);
    socket.on(
      'timeout',
      () => this.waiting.length > 0 && socket.destroy(new Error('it has stopped answering')),
    );
  }

  static async connect(values: Values, given = values.url ?? DEFAULT_URL): Promise<Client> {
    const { url, user, password } = parseUrl(given);
    const target = {
      host: url.hostname.replace(/^\[|\]$/g, '') || '127.0.0.1',
      port: Number(url.port || 6379),
    };
    const address = `${url.hostname}:${target.port}`;
    const isSecure = url.protocol === 'rediss:';
    let socket: net.Socket | undefined;
    try {
      const [ca, cert, key] = [values.cacert, values.cert, values.key].map((file) =>
        isSecure && file ? fs.readFileSync(file) : undefined,
      );
      socket = isSecure
        ? tls.connect({
            ...target,
            ca,
            cert,
            key,
            servername: net.isIP(target.host) ? undefined : target.host,
          })
        : net.connect(target);
      await once(socket, isSecure ? 'secureConnect' : 'connect', {
        signal: AbortSignal.timeout(CONNECT_TIMEOUT_MS),
      });
    } catch (error) {
      socket?.destroy();
      fail(
        Exit.unreachable,
        `cannot connect to ${address}: ${(error as Error).name === 'AbortError' ? 'timed out' : messageOf(error)}`,
      );
    }
    const client = new Client(socket, address);
    if (password) await client.call('AUTH', ...(user ? [user] : []), password);
    if (url.pathname.length > 1) await client.call('SELECT', url.pathname.slice(1));
    return client;
  }

  call(...words: Word[]): Promise<Reply> {
    return this.send(Resp.encodeRequest(words));
  }

  /** Sends one command that is encoded already. */
  send(command: Uint8Array): Promise<Reply> {
    if (this.lost) return Promise.reject(this.lost);
    this.socket.write(command);
    return new Promise((resolve, reject) => this.waiting.push({ resolve, reject }));
  }

  /** Runs commands with nothing in between, and throws the first error among their replies. */
  async atomically(commands: readonly (Word[] | Uint8Array)[]): Promise<Reply[]> {
    const sent = [['MULTI'], ...commands, ['EXEC']].map((command) =>
      Array.isArray(command) ? this.call(...command) : this.send(command),
    );
    const replies = (await Promise.all(sent)).at(-1) as Reply[];
    return throwErrorsIn(replies);
  }

  close(): void {
    this.socket.destroy();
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

/** The URL itself is never echoed, since it may hold a password. */
function parseUrl(given: string): { url: URL; user: string; password: string | undefined } {
  try {
    const url = new URL(given);
    if (/^rediss?:$/.test(url.protocol) && /^(\/\d*)?$/.test(url.pathname)) {
      return {
        url,
        user: decodeURIComponent(url.username),
        password: decodeURIComponent(url.password) || process.env.REDISCLI_AUTH,
      };
    }
  } catch {
    // The same message serves every kind of bad URL.
  }
  return fail(
    Exit.usage,
    'a URL looks like redis://host:6379, or rediss://user:password@host:6379/0',
  );
}
