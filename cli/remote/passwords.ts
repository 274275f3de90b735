// `copy` talks to two servers, and the password of one must never be sent to the other.

import { addressOf } from '../../client/address.ts';
import { Exit, fail } from '../shell/failure.ts';
import { Client, ServerError } from './client.ts';
import type { Endpoint } from './endpoint.ts';

/**
 * Gives each end its password: from its URL, or its own variable, or else from REDISCLI_AUTH if it
 * is the only server that still needs one.
 */
export async function withPasswords(from: Endpoint, to: Endpoint): Promise<Endpoint[]> {
  const { REDISCLI_AUTH, REDISCLI_AUTH_FROM, REDISCLI_AUTH_TO } = process.env;
  const ends = [
    { ...from, password: from.password ?? (REDISCLI_AUTH_FROM || undefined) },
    { ...to, password: to.password ?? (REDISCLI_AUTH_TO || undefined) },
  ];
  if (!REDISCLI_AUTH) return ends;
  const lacking = await Promise.all(ends.map(lacksPassword));
  if (lacking.every(Boolean) && addressOf(from) !== addressOf(to)) {
    fail(
      Exit.usage,
      'both servers want a password, and REDISCLI_AUTH does not say whose it is: set REDISCLI_AUTH_FROM and REDISCLI_AUTH_TO',
    );
  }
  return ends.map((end, index) => (lacking[index] ? { ...end, password: REDISCLI_AUTH } : end));
}

async function lacksPassword(endpoint: Endpoint): Promise<boolean> {
  if (endpoint.password !== undefined) return false;
  if (endpoint.user) return true;
  const client = await Client.open({ ...endpoint, database: 0 });
  const outcome = await client.call('PING').catch((error: unknown) => error);
  client.close();
  return outcome instanceof ServerError && outcome.code === 'NOAUTH';
}
