// Who may use the HTTP endpoints.

import type http from 'node:http';
import net from 'node:net';
import os from 'node:os';
import { DEFAULT_USER, type User } from '../../engine/access/users.ts';
import { endpointsOf, isLocal } from '../net/endpoints.ts';
import type { StatusHost } from './host.ts';

export class HttpError extends Error {
  constructor(
    readonly status: number,
    message: string,
    readonly headers: http.OutgoingHttpHeaders = {},
  ) {
    super(message);
  }
}

/** A web page can point its own name at our address, and then read whatever that name is served. */
export function requireOwnHost(
  { settings }: StatusHost,
  { headers, socket }: http.IncomingMessage,
): void {
  const [, inBrackets, plain = ''] =
    /^(?:\[([\da-f:.]+)\]|([\w.-]+?)\.?)(?::\d+)?$/i.exec(headers.host ?? '') ?? [];
  const name = (inBrackets ?? plain).toLowerCase();
  const names = [
    'localhost',
    os.hostname().toLowerCase(),
    ...settings['http-bind'],
    ...settings['http-hosts'],
  ];
  // A client on another machine may have come through a forwarded port, by any address.
  const isOwnAddress =
    net.isIP(name) !== 0 && (!isLocal(socket) || /^(127\.|::1?$|0\.0\.0\.0$)/.test(name));
  if (!isOwnAddress && !names.includes(name))
    throw new HttpError(
      403,
      'this Host is not served: if it is a name of this server, add it to http-hosts',
    );
}

/** The user whose view this request gets. */
export function admit(
  { users, settings, accessLog }: StatusHost,
  request: http.IncomingMessage,
): User {
  const { socket, headers } = request;
  if (users.isOpen && settings['protected-mode'] && !isLocal(socket))
    throw new HttpError(
      403,
      'protected mode: set a password, or on a trusted network set protected-mode no',
    );
  if (users.isOpen && headers.authorization === undefined) return users.default;
  const [, encoded = ''] = /^Basic +(\S+)$/i.exec(headers.authorization ?? '') ?? [];
  const [name, password] = Buffer.from(encoded, 'base64').toString('latin1').split(/:(.*)/s);
  if (password !== undefined) {
    const user = users.authenticate(name || DEFAULT_USER, password);
    if (user) return user;
    accessLog.add(
      { reason: 'auth', object: 'HTTP' },
      name || DEFAULT_USER,
      endpointsOf(socket).address,
    );
  }
  throw new HttpError(401, 'a user name and password are needed', {
    'WWW-Authenticate': 'Basic realm="Bloomery", charset="UTF-8"',
  });
}
