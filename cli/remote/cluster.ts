// A node of a Redis Cluster lists only its own shard's keys.

import { addressOf } from '../../client/address.ts';
import { SLOTS } from '../../protocol/slots.ts';
import { Exit, fail } from '../shell/failure.ts';
import { type Client, type Reply, ServerError } from './client.ts';
import type { Endpoint } from './endpoint.ts';

export interface Cluster {
  readonly primaries: readonly Endpoint[];
  /** A node may be listed more than once. */
  readonly replicas: readonly Endpoint[];
  /** Who serves which slots, in a form to compare. */
  readonly slotMap: string;
}

/** The cluster that a server is part of, if any. `client` is connected to `seed`. */
export async function findCluster(client: Client, seed: Endpoint): Promise<Cluster | undefined> {
  const reply = await client.call('CLUSTER', 'SLOTS').catch(async (error: unknown) => {
    if (!(error instanceof ServerError)) throw error;
    if (/^cluster_enabled:1/m.test(String(await client.callIfPossible('INFO', 'cluster'))))
      fail(
        Exit.failed,
        `${client.address} is a cluster node, but will not list the others: ${error.reply}`,
      );
    return undefined;
  });
  if (reply === undefined) return undefined;

  // No host stands for the one that we asked.
  const nodeAt = ([host, port]: Reply[]): Endpoint => ({
    ...seed,
    host: String(host ?? '') || seed.host,
    port: Number(port),
  });
  const ranges = (reply as [number, number, ...Reply[][]][]).map(
    ([first, last, primary, ...replicas]) => ({
      first,
      last,
      primary: nodeAt(primary),
      replicas: replicas.map(nodeAt),
    }),
  );
  const served = ranges.reduce((sum, { first, last }) => sum + last - first + 1, 0);
  if (served < SLOTS)
    fail(
      Exit.failed,
      `the cluster serves only ${served} of its ${SLOTS} slots, so filters may be out of reach`,
    );
  return {
    primaries: [...new Map(ranges.map(({ primary }) => [addressOf(primary), primary])).values()],
    replicas: ranges.flatMap(({ replicas }) => replicas),
    slotMap: ranges
      .map(({ first, last, primary }) => `${first}-${last} ${addressOf(primary)}`)
      .sort()
      .join(),
  };
}

/** A key that moves from a shard not yet read to one that has been would be missed. */
export async function requireSettled(
  client: Client,
  node: Endpoint,
  { slotMap }: Cluster,
): Promise<void> {
  const isMoving = /\[\d+-[<>]-/.test(String(await client.callIfPossible('CLUSTER', 'NODES')));
  if (isMoving || (await findCluster(client, node))?.slotMap !== slotMap)
    fail(
      Exit.failed,
      'slots are moving in the cluster, so filters may have been missed: copy again once it has settled',
    );
}
