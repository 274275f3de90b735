import type net from 'node:net';
import { formatEndpoint } from '../../client/address.ts';

/** Both ends of a socket, as Redis prints them. */
export function endpointsOf(socket: net.Socket): { address: string; localAddress: string } {
  const { remoteAddress, remotePort, localAddress, localPort } = socket;
  if (localAddress === undefined) {
    const path = `${(socket as { server?: net.Server }).server?.address()}:0`;
    return { address: path, localAddress: path };
  }
  return {
    address: formatEndpoint(remoteAddress ?? '?', remotePort),
    localAddress: formatEndpoint(localAddress, localPort),
  };
}

/** Whether the client is on this machine. A Unix socket has no address at either end. */
export function isLocal({ remoteAddress, localAddress }: net.Socket): boolean {
  return localAddress === undefined || /^(::ffff:)?127\.|^::1$/.test(remoteAddress ?? '');
}
