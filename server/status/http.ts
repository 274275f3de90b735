// The read-only HTTP endpoints.

import http from 'node:http';
import type net from 'node:net';
import type { User } from '../../engine/access/users.ts';
import { unreadyReason } from '../../engine/stages/admit.ts';
import { type Listing, listFilters, type Query } from '../../reports/ranking.ts';
import { toLatin1 } from '../config/kinds.ts';
import { admit, HttpError, requireOwnHost } from './admission.ts';
import type { StatusHost } from './host.ts';
import { METRICS_TYPE, renderMetrics } from './metrics.ts';
import { PAGE_POLICY, renderPage } from './page.ts';

const MAX_CONNECTIONS = 64;
/** The page and the metrics each visit every key. */
const MAX_LISTINGS = 8;
const MAX_SEARCH_BYTES = 256;
const REQUEST_TIMEOUT_MS = 10_000;
const IDLE_TIMEOUT_MS = 60_000;
const TEXT = 'text/plain; charset=utf-8';

interface Reply {
  readonly type: string;
  readonly body: string;
}

export function createHttpServer(host: StatusHost): http.Server {
  const endpoints = new Endpoints(host);
  const server = http.createServer(
    {
      headersTimeout: REQUEST_TIMEOUT_MS,
      requestTimeout: REQUEST_TIMEOUT_MS,
      connectionsCheckingInterval: REQUEST_TIMEOUT_MS / 2,
    },
    (request, response) => void endpoints.serve(request, response),
  );
  server.maxConnections = MAX_CONNECTIONS;
  server.setTimeout(IDLE_TIMEOUT_MS).on('connection', (socket: net.Socket) => {
    const end = host.clients.countSocket();
    if (end) socket.once('close', end);
    else socket.destroy();
  });
  host.stopped.addEventListener('abort', () => server.closeAllConnections());
  return server;
}

class Endpoints {
  private listings = 0;

  constructor(private readonly host: StatusHost) {}

  async serve(request: http.IncomingMessage, response: http.ServerResponse): Promise<void> {
    const send = (status: number, { type, body }: Reply, headers = {}): void => {
      response.writeHead(status, {
        'Content-Type': type,
        'Cache-Control': 'no-store',
        'Content-Security-Policy': PAGE_POLICY,
        'X-Content-Type-Options': 'nosniff',
        ...headers,
      });
      response.end(body);
    };
    try {
      send(200, await this.route(request));
    } catch (error) {
      if (error instanceof HttpError)
        return send(error.status, { type: TEXT, body: `${error.message}\n` }, error.headers);
      this.host.logger.warning(`internal error in an HTTP request: ${(error as Error).stack}`);
      send(500, { type: TEXT, body: 'internal error\n' });
    }
  }

  private async route(request: http.IncomingMessage): Promise<Reply> {
    const { host } = this;
    requireOwnHost(host, request);
    if (request.method !== 'GET' && request.method !== 'HEAD')
      throw new HttpError(405, 'these endpoints are read-only', { Allow: 'GET, HEAD' });
    const [path, query] = (request.url ?? '').split(/\?(.*)/s);
    if (path === '/healthz' || path === '/readyz') {
      const reason = path === '/readyz' ? unreadyReason(host) : undefined;
      if (reason) throw new HttpError(503, reason);
      return { type: TEXT, body: 'ok\n' };
    }
    if (path === '/metrics') {
      const listing = await this.list(admit(host, request), { order: 'size' });
      return { type: METRICS_TYPE, body: await renderMetrics(host, listing) };
    }
    if (path !== '/') throw new HttpError(404, 'there are /, /metrics, /healthz and /readyz');
    const user = admit(host, request);
    const search = new URLSearchParams(query).get('q') ?? '';
    const bytes = toLatin1(search);
    if (bytes.length > MAX_SEARCH_BYTES)
      throw new HttpError(400, `a search is limited to ${MAX_SEARCH_BYTES} bytes`);
    const listing = await this.list(user, {
      order: 'attention',
      matches: (key) => key.includes(bytes),
    });
    return { type: 'text/html; charset=utf-8', body: await renderPage(host, listing, search) };
  }

  private async list(
    { permissions }: User,
    query: Pick<Query, 'order' | 'matches'>,
  ): Promise<Listing> {
    const { store, settings } = this.host;
    if (this.listings === MAX_LISTINGS)
      throw new HttpError(503, 'too many requests are under way', { 'Retry-After': '1' });
    this.listings++;
    try {
      const count = settings['http-max-filters'];
      return await store.slicer.resultOf(listFilters(store, { ...query, permissions, count }));
    } finally {
      this.listings--;
    }
  }
}
