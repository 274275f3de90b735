import { FormatError } from '../../filters/errors.ts';
import { familyOfType } from '../../filters/families/traits.ts';
import { isPartedType } from '../../filters/parts/head.ts';
import { quote } from '../../protocol/quoting.ts';
import { counted, formatBytes } from '../../text/figures.ts';
import { Client } from '../remote/client.ts';
import { findCluster, requireSettled } from '../remote/cluster.ts';
import { type Endpoint, parseEndpoint, TLS_OPTIONS } from '../remote/endpoint.ts';
import { readFilter } from '../remote/filter-reader.ts';
import { type Expiry, expiryOf, familyOfParts, isAside, keyTaken, typeOf } from '../remote/keys.ts';
import { withPasswords } from '../remote/passwords.ts';
import { pipelined } from '../remote/pipeline.ts';
import { ClientPool } from '../remote/pool.ts';
import { ServerSink } from '../remote/transfer.ts';
import { Exit, Failure, fail, reporting } from '../shell/failure.ts';
import { type Advance, note, print, withProgress } from '../shell/output.ts';
import type { Subcommand } from '../shell/subcommand.ts';

const SCAN_COUNT = 1000;

/** The bytes that were copied, or why none were. */
type Outcome = number | 'other type' | 'gone' | 'repeat' | Error;

export const copy: Subcommand = {
  name: 'copy',
  operands: [],
  summary:
    "Copies filters, with their expiry, from one server's database to another's. Each key appears only once it is whole.",
  options: {
    from: {
      value: 'URL',
      help: 'The server to read: Bloomery, or Redis with RedisBloom, or any node of a cluster.',
    },
    to: { value: 'URL', help: 'The server to write, or any node of a cluster.' },
    match: { value: 'PATTERN', help: 'Only the keys that match, as in SCAN.' },
    replace: { help: 'Swap out keys that exist.' },
    ...TLS_OPTIONS,
  },

  async run(_, values) {
    if (!values.from || !values.to) fail(Exit.usage, 'copy needs --from and --to');
    const [source, target] = await withPasswords(
      parseEndpoint(values.from, values),
      parseEndpoint(values.to, values),
    );
    const [from, to] = [await Client.open(source), await Client.open(target)];
    const cluster = await findCluster(from, source);
    const shards = cluster
      ? await Promise.all(
          cluster.primaries.map(async (node) => ({ node, client: await Client.open(node) })),
        )
      : [{ node: source, client: from }];
    const requireNoSlotMoved = async (): Promise<void> => {
      if (cluster)
        await Promise.all(shards.map(({ node, client }) => requireSettled(client, node, cluster)));
    };

    const copier = new Copier(to, values.replace !== undefined);
    const { tally } = copier;
    const sizes = values.match
      ? []
      : await Promise.all(shards.map(({ client }) => client.call('DBSIZE')));
    const total = sizes.reduce((sum: number, size) => sum + Number(size), 0);
    await reporting(
      () => `${counted(tally.copied, 'filter')} copied`,
      () =>
        withProgress('copying', total, 'filter', async (advance) => {
          await requireNoSlotMoved();
          for (const { node, client } of shards)
            await copier.copyKeys(keysOf(client, values.match ?? '*'), node, advance);
          await requireNoSlotMoved();
        }),
    );
    if (tally.others > 0) note(`stepped over ${counted(tally.others, 'key')} with no filter`);
    await noteOtherDatabases(from, source);
    await print(`copied ${counted(tally.copied, 'filter')} (${formatBytes(tally.sizeBytes)})\n`);
    if (tally.failed > 0)
      fail(Exit.failed, `${counted(tally.failed, 'filter')} could not be copied`);
  },
};

/** Copies filters to one server. One filter's failure is reported and the rest go on, unless a server is lost. */
class Copier {
  readonly tally = { copied: 0, sizeBytes: 0, others: 0, failed: 0, seen: 0 };
  /** SCAN may repeat a key. Only filters' keys are remembered. */
  private readonly met = new Set<string>();

  constructor(
    private readonly to: Client,
    private readonly replaces: boolean,
  ) {}

  async copyKeys(keys: AsyncIterable<Buffer>, node: Endpoint, advance: Advance): Promise<void> {
    const pool = new ClientPool(node);
    await pipelined(
      keys,
      (key) => pool.use((from) => this.copyKey(from, key)),
      (outcome, key) => {
        this.count(outcome, key);
        advance(++this.tally.seen, this.tally.copied);
      },
    );
    pool.close();
  }

  private count(outcome: Outcome, key: Buffer): void {
    const { tally } = this;
    if (typeof outcome === 'number') {
      tally.copied++;
      tally.sizeBytes += outcome;
    } else if (outcome === 'other type') {
      tally.others++;
    } else if (outcome instanceof Error) {
      tally.failed++;
      note(`${quote(key.toString('latin1'))} was not copied: ${outcome.message}`);
    }
  }

  private async copyKey(from: Client, key: Buffer): Promise<Outcome> {
    const { replaces, met } = this;
    const type = await typeOf(from, key);
    const family = isPartedType(type) ? await familyOfParts(from, key) : familyOfType(type);
    if (!family) return type === 'none' ? 'gone' : 'other type';
    if (met.has(key.toString('latin1'))) return 'repeat';
    met.add(key.toString('latin1'));
    const expiry = async (): Promise<Expiry> =>
      (await expiryOf(from, key)) ?? fail(Exit.failed, 'it was deleted while it was copied');
    try {
      const to = await this.to.ownerOf(key);
      if (!replaces && (await typeOf(to, key)) !== 'none') keyTaken(key);
      return await readFilter(
        { client: from, key, family },
        () => new ServerSink(to, key, family, replaces, expiry),
      );
    } catch (error) {
      const isOfThisFilter =
        error instanceof FormatError ||
        (error instanceof Failure && error.exitCode !== Exit.unreachable);
      if (!isOfThisFilter) throw error;
      return (await typeOf(from, key)) === 'none' ? 'gone' : error;
    }
  }
}

async function* keysOf(client: Client, pattern: string): AsyncGenerator<Buffer> {
  let cursor = '0';
  do {
    const [next, keys] = (await client.call(
      'SCAN',
      cursor,
      'MATCH',
      pattern,
      'COUNT',
      SCAN_COUNT,
    )) as [Buffer, Buffer[]];
    yield* keys.filter((key) => !isAside(key));
    cursor = String(next);
  } while (cursor !== '0');
}

async function noteOtherDatabases(client: Client, { database }: Endpoint): Promise<void> {
  const own = `db${database}`;
  const others =
    String(await client.call('INFO', 'keyspace').catch(() => ''))
      .match(/^db\d+/gm)
      ?.filter((name) => name !== own) ?? [];
  if (others.length > 0)
    note(
      `${client.address} also has keys in ${others.join(', ')}: end both URLs with /N to copy database N`,
    );
}
