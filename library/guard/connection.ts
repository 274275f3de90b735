// A connection that never queues or repeats a command, and keeps trying to connect.

import { isIP } from 'node:net';
import { type ConnectionOptions as ConnectionTls, checkServerIdentity } from 'node:tls';
import type { Redis, RedisOptions } from 'ioredis';
import type { Address } from '../../client/address.ts';
import { DEFAULT_URL, parseUrl } from '../../client/url.ts';
import { checkOption } from '../../filters/errors.ts';
import { KeyLocator } from './cluster.ts';
import type { ConnectionOptions } from './types.ts';

const MAX_RETRY_DELAY_MS = 500;
/** The least time that a server may stay silent before its connection is given up. */
const MIN_SILENCE_MS = 1000;

/** The options that lead a connection to another node of the same cluster. */
export type OptionsAt = (node: Address) => Pick<RedisOptions, 'host' | 'port' | 'tls'>;

/** Resolves once the first attempt has ended, whether or not the server is there. */
export async function connect(
  options: ConnectionOptions & { readonly key: string },
  timeoutMs: number,
  onError: (error: Error) => void,
): Promise<{ redis: Redis; optionsAt: OptionsAt }> {
  const address = redisOptionsOf(options);
  const optionsAt: OptionsAt = ({ host, port }) => ({
    host,
    port,
    tls: address.tls && tlsOptionsAt(host, String(address.host), options.tls),
  });
  const silenceMs = Math.max(MIN_SILENCE_MS, 2 * timeoutMs);
  const retryDelayMs = (attempt: number): number => Math.min(50 * attempt, MAX_RETRY_DELAY_MS);
  const { Redis } = await import('ioredis');
  const locator = new KeyLocator(
    { host: String(address.host), port: Number(address.port) },
    options.key,
  );
  const redis: Redis = new Redis({
    ...address,
    protocol: 2,
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
    // A server that is loading gives errors, which the guard handles like any others.
    enableReadyCheck: address.sentinels !== undefined,
    maxLoadingRetryTime: MAX_RETRY_DELAY_MS,
    // Without this, commands would pile up on the connection to a frozen server.
    socketTimeout: silenceMs,
    connectTimeout: 2 * silenceMs,
    sentinelCommandTimeout: silenceMs,
    disconnectTimeout: timeoutMs,
    retryStrategy: retryDelayMs,
    sentinelRetryStrategy: retryDelayMs,
    failoverDetector: true,
    // The primary has become a replica, which the Sentinels or the DNS may already know.
    reconnectOnError: ({ message }) =>
      (message.startsWith('READONLY') || locator.isMisdirected(message)) && redis.stream.writable,
  });

  let lastMessage: string | undefined;
  let endFirstAttempt = (): void => {};
  redis.on('ready', async () => {
    lastMessage = undefined;
    if (address.sentinels || (await locator.locate(redis))) endFirstAttempt();
  });
  redis.on('close', () => {
    const next = locator.chooseNext();
    // ioredis reads its options again for each attempt.
    if (next) Object.assign(redis.options, optionsAt(next));
  });
  redis.on('error', (error: Error) => {
    if (error.message !== lastMessage) onError(error);
    lastMessage = error.message;
    // It goes on in database 0, where a key of the same name would be another filter.
    if ((error as { command?: { name: string } }).command?.name === 'select')
      redis.disconnect(true);
  });
  await new Promise<void>((resolve) => {
    const timer = setTimeout(resolve, silenceMs);
    endFirstAttempt = () => {
      clearTimeout(timer);
      resolve();
    };
    redis.once('error', endFirstAttempt);
  });
  return { redis, optionsAt };
}

/** A node may show a certificate for its own name, or for the URL's, as where all nodes share one. */
function tlsOptionsAt(host: string, urlHost: string, given: object | undefined): ConnectionTls {
  const own = { ...(!isIP(host) && { servername: host }), ...given };
  if (host === urlHost || isIP(urlHost) || (given && 'servername' in given)) return own;
  const checkEither: typeof checkServerIdentity = (name, certificate) =>
    checkServerIdentity(urlHost, certificate) && checkServerIdentity(name, certificate);
  return { checkServerIdentity: checkEither, ...own };
}

function redisOptionsOf(options: ConnectionOptions): RedisOptions {
  const { url: text = DEFAULT_URL, sentinels, name, sentinelPassword } = options;
  const url = parseUrl(text);
  checkOption(
    url !== undefined,
    'url must look like redis://host:6379, or rediss://user:password@host:6379/0',
  );
  checkOption((sentinels === undefined) === (name === undefined), 'sentinels and name go together');
  const { host, port, database, user, password, usesTls } = url;
  const ownTls = sentinels ? { ...options.tls } : tlsOptionsAt(host, host, options.tls);
  const tls = usesTls || options.tls ? ownTls : undefined;
  return {
    host,
    port,
    db: database,
    username: user,
    password,
    tls,
    ...(sentinels && {
      sentinels: [...sentinels],
      name,
      sentinelPassword,
      sentinelTLS: tls,
      enableTLSForSentinelMode: tls !== undefined,
    }),
  };
}
