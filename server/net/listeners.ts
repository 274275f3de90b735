import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import tls from 'node:tls';
import { formatEndpoint } from '../../client/address.ts';
import { isListening, LONGEST_SOCKET_PATH_BYTES } from '../../storage/disk/lock.ts';
import { codeOf, messageOf } from '../../storage/errors.ts';
import type { Logger } from '../../storage/logger.ts';
import { invalid } from '../config/kinds.ts';
import type { Settings } from '../config/settings.ts';
import type { Clients } from './clients.ts';
import { endpointsOf } from './endpoints.ts';
import { showedBadCertificate, tlsServerOptions } from './tls.ts';

const WILDCARDS: Record<string, string> = { '*': '0.0.0.0', '::*': '::' };
const REASONS: Record<string, string> = {
  EADDRINUSE: 'the address is already in use',
  EADDRNOTAVAIL: 'this machine has no such address',
  EACCES: 'permission denied',
};

/** The TCP, TLS, Unix and HTTP sockets that a server listens on. */
export class Listeners {
  readonly endpoints: string[] = [];
  private readonly servers: net.Server[] = [];

  constructor(
    private readonly settings: Settings,
    private readonly logger: Logger,
    private readonly clients: Pick<Clients, 'accept' | 'countSocket'>,
  ) {}

  /**
   * Throws ConfigError. With `picksPort`, port 0 means any free port, and the chosen port is stored
   * in the settings.
   */
  async open(picksPort: boolean): Promise<void> {
    const { settings } = this;
    if (settings.port || picksPort) await this.listenOnAll('port', () => this.plainServer());
    if (settings['tls-port']) await this.listenOnAll('tls-port', () => this.tlsServer());
    if (settings.unixsocket) await this.listenOnPath(settings.unixsocket);
    if (this.servers.length === 0)
      invalid('nothing to listen on: set port, tls-port or unixsocket');
  }

  /** Throws ConfigError. */
  openHttp(create: () => net.Server): Promise<void> {
    return this.listenOnAll('http-port', create);
  }

  close(): void {
    for (const server of this.servers.splice(0)) server.close();
  }

  private plainServer(): net.Server {
    return net.createServer({ pauseOnConnect: true, allowHalfOpen: true }, (socket) =>
      this.clients.accept(socket),
    );
  }

  private tlsServer(): net.Server {
    // By the client's address, since the plain socket and the secure one are different objects.
    const handshakes = new Map<string, () => void>();
    const endHandshake = (address: string): void => {
      handshakes.get(address)?.();
      handshakes.delete(address);
    };
    const server = tls.createServer(
      { ...tlsServerOptions(this.settings), allowHalfOpen: true },
      (socket) => {
        endHandshake(endpointsOf(socket).address);
        if (showedBadCertificate(socket)) socket.destroy();
        else this.clients.accept(socket);
      },
    );
    server.on('connection', (socket: net.Socket) => {
      const { address } = endpointsOf(socket);
      endHandshake(address);
      const end = this.clients.countSocket();
      if (!end) return socket.destroy();
      handshakes.set(address, end);
      return socket.once('close', () => handshakes.get(address) === end && endHandshake(address));
    });
    return server.on('tlsClientError', (error, socket) => {
      this.logger.verbose(`TLS handshake failed: ${error.message}`);
      socket.destroy();
    });
  }

  private async listenOnAll(
    portSetting: 'port' | 'tls-port' | 'http-port',
    create: () => net.Server,
  ): Promise<void> {
    const isHttp = portSetting === 'http-port';
    for (const given of this.settings[isHttp ? 'http-bind' : 'bind']) {
      const address = given.replace(/^-/, '');
      const host = WILDCARDS[address] ?? address;
      const server = create();
      const port = this.settings[portSetting];
      try {
        await this.listen(server, { host, port, ipv6Only: true });
        this.settings[portSetting] = (server.address() as net.AddressInfo).port;
        const endpoint = formatEndpoint(host, this.settings[portSetting]);
        this.endpoints.push(isHttp ? `http://${endpoint}` : endpoint);
      } catch (error) {
        if (given === address || codeOf(error) === 'EADDRINUSE')
          cannotListen(formatEndpoint(host, port), error);
      }
    }
  }

  private async listenOnPath(path: string): Promise<void> {
    try {
      if (Buffer.byteLength(path) > LONGEST_SOCKET_PATH_BYTES)
        throw new Error('the path is too long for a socket');
      const isStale =
        fs.statSync(path, { throwIfNoEntry: false })?.isSocket() && !(await isListening(path));
      if (isStale) fs.unlinkSync(path);
      await this.listen(this.plainServer(), { path });
      if (this.settings.unixsocketperm) fs.chmodSync(path, this.settings.unixsocketperm);
      this.endpoints.push(path);
    } catch (error) {
      cannotListen(path, error);
    }
  }

  private async listen(server: net.Server, options: net.ListenOptions): Promise<void> {
    await once(server.listen(options), 'listening');
    this.servers.push(
      server.on('error', (error) =>
        this.logger.warning(`cannot accept a client: ${error.message}`),
      ),
    );
  }
}

function cannotListen(endpoint: string, error: unknown): never {
  invalid(`cannot listen on ${endpoint}: ${REASONS[codeOf(error) ?? ''] ?? messageOf(error)}`);
}
