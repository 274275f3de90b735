import { Client } from './client.ts';
import type { Endpoint } from './endpoint.ts';

/** Connections to one server, for work that needs one to itself. It opens as many as are in use at once. */
export class ClientPool {
  private readonly idle: Client[] = [];

  constructor(private readonly endpoint: Endpoint) {}

  async use<Result>(work: (client: Client) => Promise<Result>): Promise<Result> {
    const client = this.idle.pop() ?? (await Client.open(this.endpoint));
    try {
      return await work(client);
    } finally {
      this.idle.push(client);
    }
  }

  close(): void {
    for (const client of this.idle.splice(0)) client.close();
  }
}
