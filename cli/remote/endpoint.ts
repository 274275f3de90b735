// Where a server is, and how to be let in.

import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import tls from 'node:tls';
import { addressOf } from '../../client/address.ts';
import { DEFAULT_URL, parseUrl, type ServerUrl } from '../../client/url.ts';
import { messageOf } from '../../storage/errors.ts';
import { Exit, fail } from '../shell/failure.ts';
import type { Option, Values } from '../shell/subcommand.ts';

const CONNECT_TIMEOUT_MS = 10_000;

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
    help: `redis[s]://[[user]:password@]host[:port][/db]; by default BLOOMERY_URL, or ${DEFAULT_URL}.`,
  },
  ...TLS_OPTIONS,
};

export interface Endpoint extends ServerUrl {
  /** The files named by `TLS_OPTIONS`. */
  readonly tlsFiles: readonly (string | undefined)[];
}

/** The one server of a subcommand, as its options and the environment say. */
export function endpointOf(values: Values): Endpoint {
  const given = parseEndpoint(values.url ?? (process.env.BLOOMERY_URL || DEFAULT_URL), values);
  return { ...given, password: given.password ?? process.env.REDISCLI_AUTH };
}

export function parseEndpoint(given: string, { cacert, cert, key }: Values): Endpoint {
  const url = parseUrl(given);
  if (url) return { ...url, tlsFiles: url.usesTls ? [cacert, cert, key] : [] };
  return fail(
    Exit.usage,
    'a URL looks like redis://host:6379, or rediss://user:password@host:6379/0; in a password, write # as %23, % as %25 and / as %2F',
  );
}

export async function openSocket(endpoint: Endpoint): Promise<net.Socket> {
  const { host, port, usesTls, tlsFiles } = endpoint;
  let socket: net.Socket | undefined;
  try {
    const [ca, cert, key] = tlsFiles.map((file) => (file ? fs.readFileSync(file) : undefined));
    const servername = net.isIP(host) ? undefined : host;
    socket = usesTls
      ? tls.connect({ host, port, ca, cert, key, servername })
      : net.connect({ host, port });
    await once(socket, usesTls ? 'secureConnect' : 'connect', {
      signal: AbortSignal.timeout(CONNECT_TIMEOUT_MS),
    });
    return socket;
  } catch (error) {
    socket?.destroy();
    const reason = (error as Error).name === 'AbortError' ? 'timed out' : messageOf(error);
    return fail(Exit.unreachable, `cannot connect to ${addressOf(endpoint)}: ${reason}`);
  }
}
