import type { Address } from './address.ts';

export const DEFAULT_URL = 'redis://127.0.0.1:6379';

/** What `redis[s]://[[user]:password@]host[:port][/db]` says. */
export interface ServerUrl extends Address {
  readonly database: number;
  readonly user: string | undefined;
  readonly password: string | undefined;
  readonly usesTls: boolean;
}

/** Undefined for a bad URL, which the caller must not echo: it may hold a password. */
export function parseUrl(text: string): ServerUrl | undefined {
  try {
    const { protocol, hostname, port, pathname, username, password } = new URL(text);
    if (!/^rediss?:$/.test(protocol) || !/^(\/\d*)?$/.test(pathname)) return undefined;
    return {
      host: hostname.replace(/^\[|\]$/g, '') || '127.0.0.1',
      port: Number(port || 6379),
      database: Number(pathname.slice(1)),
      user: decodeURIComponent(username) || undefined,
      password: decodeURIComponent(password) || undefined,
      usesTls: protocol === 'rediss:',
    };
  } catch {
    return undefined;
  }
}
