import { addressOf } from '../../client/address.ts';
import type { Reply } from '../../client/replies.ts';
import { BLOOM } from '../../filters/families/traits.ts';
import { BYTES } from '../../filters/items/types.ts';
import { fieldsOf } from '../../protocol/fields.ts';
import { messageOf } from '../../storage/errors.ts';
import { Client } from '../remote/client.ts';
import { findCluster } from '../remote/cluster.ts';
import type { Endpoint } from '../remote/endpoint.ts';
import { findFamily } from '../remote/keys.ts';
import type { Finding } from './common/database.ts';
import { delay, onAbort } from './common/waiting.ts';
import { filterOptions, type Plan, SMALLEST_CAPACITY } from './plan.ts';

/** A server that is silent for this long is taken for lost. */
const REPLY_TIMEOUT_MS = 10_000;
const [START_MS, START_POLL_MS] = [5000, 100];

/** Reaches Bloomery. In a cluster it learns of the other nodes, for when the given one is down. */
export class Server {
  private nodes: Endpoint[];

  constructor(private readonly seed: Endpoint) {
    this.nodes = [seed];
  }

  /** The connection is closed when `signal` aborts. `isPatient` is for commands that may take long. */
  async connect(key: string, signal: AbortSignal, isPatient = false): Promise<Client> {
    const [node] = this.nodes;
    try {
      const client = await Client.open(node, isPatient ? undefined : REPLY_TIMEOUT_MS);
      onAbort(signal, () => client.close());
      const cluster = await findCluster(client, this.seed).catch(() => undefined);
      const known = [
        node,
        this.seed,
        ...(cluster ? [...cluster.primaries, ...cluster.replicas] : this.nodes),
      ];
      this.nodes = [...new Map(known.map((each) => [addressOf(each), each])).values()];
      return await client.ownerOf(key);
    } catch (error) {
      this.nodes = [...this.nodes.filter((each) => each !== node), node];
      throw error;
    }
  }
}

/** What stands in the way on Bloomery's side. It changes nothing, and gives a server that is starting a moment. */
export async function reviewServer(
  server: Server,
  plan: Plan,
  signal: AbortSignal,
): Promise<Finding[]> {
  for (const endMs = performance.now() + START_MS; ; await delay(START_POLL_MS, signal)) {
    try {
      return await findingsAt(await server.connect(plan.targets[0].key, signal), plan);
    } catch (error) {
      if (performance.now() > endMs || !/ECONNREFUSED|LOADING/.test(messageOf(error))) throw error;
    }
  }
}

async function findingsAt(client: Client, plan: Plan): Promise<Finding[]> {
  const [known] = ((await client.callIfPossible('COMMAND', 'INFO', 'FILTERSOURCE')) ??
    []) as Reply[];
  if (known === null)
    return [
      { text: `${client.address} cannot follow a database: it is Redis, or an older Bloomery` },
    ];
  await client.callIfPossible(
    'BF.PLAN',
    ...filterOptions(plan, {
      itemType: plan.itemType ?? BYTES,
      capacity: SMALLEST_CAPACITY,
      isNew: true,
    }),
  );
  const findings: Finding[] = [];
  const settings = await client.callIfPossible('CONFIG', 'GET', 'bf-strict', 'bf-auto-create');
  const { 'bf-strict': strict, 'bf-auto-create': autoCreate } = fieldsOf(settings ?? []);
  if (String(strict) !== 'yes' || String(autoCreate) !== 'no')
    findings.push({
      text: `start ${client.address} with --bf-strict yes --bf-auto-create no: otherwise a lookup returns 0 if the key is ever missing`,
      isWarning: true,
    });
  for (const { key } of plan.targets) {
    const family = await findFamily(client, key);
    if (family && family !== BLOOM)
      findings.push({
        text: `${key} holds a ${family.label} filter: delete it, or give another key as KEY=TABLE.COLUMN`,
      });
    else if (family && !(await stateOf(client, key))?.followed)
      findings.push({
        text: `${key} is not followed yet: its filter will be replaced`,
        isWarning: true,
      });
  }
  return findings;
}

/** The reply to FILTERSTATE, or undefined if the key is missing. */
export async function stateOf(
  client: Client,
  key: string,
): Promise<Record<string, Reply> | undefined> {
  return (await client.call('EXISTS', key)) === 1
    ? fieldsOf(await client.call('FILTERSTATE', key))
    : undefined;
}
