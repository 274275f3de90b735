// As much of etcd as a cluster needs, through its JSON gateway. The one Node client for its gRPC
// API is no longer released, and takes 200 ms to load.

import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import type { SecureContextOptions } from 'node:tls';

/** A member that is frozen must leave time to try the others before a lease ends. */
const TIMEOUT_MS = 1000;

export interface EtcdAccess {
  readonly urls: readonly string[];
  readonly user?: string;
  readonly password?: string;
  readonly tls?: SecureContextOptions;
}

export interface Item {
  readonly value: string;
  /** Of its last change. */
  readonly revision: number;
  /** "0" for none. */
  readonly lease: string;
}

/** By key: the revision that it must have, or 0 if it must be missing. */
export type Conditions = Readonly<Record<string, number>>;
/** By key: its new value, or undefined to delete it. */
export type Changes = Readonly<Record<string, { value: string; lease?: string } | undefined>>;

/** The request failed. If it was a change, it may yet take effect. */
export class EtcdError extends Error {}

/** The gateway writes 64-bit numbers as strings, and leaves out any field that is zero. */
interface Reply {
  readonly header?: { readonly raft_term?: string };
  readonly kvs?: { key: string; value?: string; mod_revision: string; lease?: string }[];
  readonly result?: Reply;
  readonly succeeded?: boolean;
  readonly ID?: string;
  readonly TTL?: string;
  readonly token?: string;
  readonly error?: string | { readonly message?: string };
}

const encode = (plain: string): string => Buffer.from(plain).toString('base64');
const decode = (encoded = ''): string => Buffer.from(encoded, 'base64').toString();

/** Its keys are relative to a prefix, which ends in a slash. */
export class Etcd {
  private readonly agents: Record<string, http.Agent>;
  private member = 0;
  private token: string | undefined;

  constructor(
    private readonly access: EtcdAccess,
    private readonly prefix: string,
  ) {
    this.agents = {
      'http:': new http.Agent({ keepAlive: true }),
      'https:': new https.Agent({ keepAlive: true, ...access.tls }),
    };
  }

  /** Every key, as a majority of the members has it now. */
  async read(): Promise<{ items: Map<string, Item>; raftTerm: string | undefined }> {
    const { kvs = [], header } = await this.call('kv/range', this.range);
    const items = kvs.map(({ key, value, mod_revision, lease = '0' }): [string, Item] => [
      decode(key).slice(this.prefix.length),
      { value: decode(value), revision: Number(mod_revision), lease },
    ]);
    return { items: new Map(items), raftTerm: header?.raft_term };
  }

  /** One transaction. Returns false, and changes nothing, unless every condition holds. */
  async change(conditions: Conditions, changes: Changes): Promise<boolean> {
    const keyOf = (name: string): string => encode(this.prefix + name);
    const { succeeded = false } = await this.call('kv/txn', {
      compare: Object.entries(conditions).map(([name, mod_revision]) => ({
        key: keyOf(name),
        target: 'MOD',
        result: 'EQUAL',
        mod_revision,
      })),
      success: Object.entries(changes).map(([name, put]) =>
        put
          ? { request_put: { key: keyOf(name), value: encode(put.value), lease: put.lease } }
          : { request_delete_range: { key: keyOf(name) } },
      ),
    });
    return succeeded;
  }

  async grant(seconds: number): Promise<string> {
    return String((await this.call('lease/grant', { TTL: seconds })).ID);
  }

  /** `seconds` is 0 if the lease has ended. */
  async keepAlive(lease: string): Promise<{ seconds: number; raftTerm: string | undefined }> {
    const { result } = await this.call('lease/keepalive', { ID: lease });
    if (!result) throw new EtcdError('etcd did not renew the lease');
    return { seconds: Math.max(0, Number(result.TTL ?? 0)), raftTerm: result.header?.raft_term };
  }

  async revoke(lease: string): Promise<void> {
    await this.call('lease/revoke', { ID: lease });
  }

  /** Calls back whenever a key may have changed, until the signal aborts or the watch breaks. */
  async watch(onChange: () => void, signal: AbortSignal): Promise<void> {
    for await (const _ of await this.open(
      this.member,
      'watch',
      { create_request: this.range },
      signal,
    ))
      onChange();
  }

  close(): void {
    for (const agent of Object.values(this.agents)) agent.destroy();
  }

  private get range(): object {
    // The character after a slash is 0.
    return { key: encode(this.prefix), range_end: encode(`${this.prefix.slice(0, -1)}0`) };
  }

  /** After a failure, the next call goes to another member. */
  private async call(path: string, body: object): Promise<Reply> {
    const { member, access } = this;
    try {
      if (access.user && !this.token) {
        const login = { name: access.user, password: access.password };
        this.token = (await this.exchange(member, 'auth/authenticate', login)).token;
      }
      return await this.exchange(member, path, body);
    } catch (error) {
      this.member = (member + 1) % access.urls.length;
      this.token = undefined;
      const { name, message } = error as Error;
      const reason = name === 'AbortError' ? 'it has not replied' : message;
      throw new EtcdError(`etcd at ${access.urls[member]}: ${reason}`);
    }
  }

  private async exchange(member: number, path: string, body: object): Promise<Reply> {
    const response = await this.open(member, path, body, AbortSignal.timeout(TIMEOUT_MS));
    const contents = await text(response);
    const reply: Reply = contents.startsWith('{')
      ? JSON.parse(contents)
      : { error: contents.slice(0, 200).trim() };
    const { error } = reply;
    if (error !== undefined) throw new Error(typeof error === 'string' ? error : error.message);
    if (response.statusCode !== 200)
      throw new Error(`status ${response.statusCode}: ${contents.slice(0, 200)}`);
    return reply;
  }

  private async open(
    member: number,
    path: string,
    body: object,
    signal: AbortSignal,
  ): Promise<http.IncomingMessage> {
    const url = new URL(`/v3/${path}`, this.access.urls[member]);
    const request = (url.protocol === 'https:' ? https : http).request(url, {
      method: 'POST',
      agent: this.agents[url.protocol],
      headers: this.token ? { Authorization: this.token } : {},
      signal,
    });
    // A failure after the response has begun is thrown by reading that.
    const [response] = await once(
      request.on('error', () => {}).end(JSON.stringify(body)),
      'response',
    );
    return response;
  }
}
