import { MAX_CAPACITY } from '../../filters/bloom/redis-sizing.ts';
import { BLOOM, CUCKOO, type FamilyTraits, KMER } from '../../filters/families.ts';
import { Exit, fail, reporting } from '../failure.ts';
import type { ItemBatch } from '../input/batch.ts';
import { InputFile, readAhead } from '../input/bytes.ts';
import { commandWith, INPUT_OPTIONS, itemReader } from '../input/items.ts';
import { counted, formatCount, note, print, withProgress } from '../output.ts';
import {
  Client,
  CONNECTION_OPTIONS,
  type Reply,
  ServerError,
  throwErrorsIn,
} from '../remote/client.ts';
import { fillFilter, findFamily, type Key, refuseEmpty } from '../remote/keys.ts';
import { pipelined } from '../remote/pipeline.ts';
import { parseCount, parseRate, type Subcommand, type Values } from '../subcommand.ts';

/** For a pipe, which cannot be counted first. The filter grows if it must. */
const UNCOUNTED_CAPACITY = 1_000_000;
const SMALLEST_CAPACITY = 100;

export const load: Subcommand = {
  name: 'load',
  operands: ['KEY', 'FILE'],
  summary:
    'Adds the items of a file, one a line, to a filter, which it creates if need be. FILE may be gzipped, or - for stdin.',
  options: {
    ...INPUT_OPTIONS,
    capacity: {
      value: 'N',
      help: "A new filter's capacity, such as 100M; by default, the file's items.",
    },
    error: {
      value: 'RATE',
      help: "A new filter's false-positive rate, such as 0.1%; 1% by default.",
    },
    layout: {
      value: 'NAME',
      help: "A new filter's layout; by default RedisBloom's, which Redis can load too.",
    },
    cuckoo: { help: 'Make a new filter a cuckoo filter.' },
    replace: { help: 'Build a new filter aside, and swap it in once it is whole.' },
    ...CONNECTION_OPTIONS,
  },

  async run([key, path], values) {
    if (values.cuckoo && values.layout)
      fail(Exit.usage, '--layout is for Bloom filters, so it cannot go with --cuckoo');
    const errorRate = parseRate(values.error);
    const givenCapacity =
      values.capacity === undefined ? undefined : parseCount('capacity', values.capacity);
    const file = new InputFile(path);
    const batches = itemReader(file, values);
    const client = await Client.connect(values);

    const existing = await findFamily(client, key);
    if (existing === KMER) fail(Exit.failed, `${key} is a k-mer filter: use "bloomery kmer load"`);
    if (values.cuckoo && existing === BLOOM && !values.replace)
      fail(Exit.failed, `${key} is a Bloom filter: --replace would swap it for a cuckoo filter`);
    const family = values.cuckoo
      ? CUCKOO
      : values.layout && values.replace
        ? BLOOM
        : (existing ?? BLOOM);
    if (existing && !values.replace && (values.capacity ?? values.error ?? values.layout))
      note(`${key} exists, so it keeps its own capacity, rate and layout`);

    const tally = { items: 0, line: 0, emptyValues: 0 };
    let input = nonEmpty(batches(), tally);
    const create = async (name: Key): Promise<void> => {
      const capacity =
        givenCapacity ??
        (file.isRereadable
          ? Math.max(SMALLEST_CAPACITY, await countItems(file, batches()))
          : UNCOUNTED_CAPACITY);
      const [first, whole] = await readAhead(input, () => true);
      if (first.length === 0) refuseEmpty(file.name, 'items');
      input = whole;
      await createFilter(client, name, family, capacity, errorRate, values);
    };
    const replaces = values.replace !== undefined;
    const fill = async (name: Key): Promise<void> => {
      await withProgress('loading', file.sizeBytes, 'item', (advance) =>
        pipelined(
          input,
          (batch) => addBatch(client, name, family, batch),
          (_, { count, lastLine }) => {
            Object.assign(tally, { items: tally.items + count, line: lastLine });
            advance(file.readBytes, tally.items);
          },
        ),
      );
    };
    const progress = (): string => {
      if (replaces) return `${key} is unchanged`;
      if (tally.items === 0) return 'nothing was loaded';
      return `${counted(tally.items, 'item')} loaded, up to line ${formatCount(tally.line)}`;
    };
    await reporting(progress, () =>
      fillFilter(client, key, { exists: existing !== undefined, replaces, create }, fill),
    );
    if (tally.emptyValues > 0) note(`${counted(tally.emptyValues, 'row')} had no value to load`);
    await print(`loaded ${counted(tally.items, 'item')} into ${key}\n`);
  },
};

async function* nonEmpty(
  batches: AsyncIterable<ItemBatch>,
  tally: { emptyValues: number },
): AsyncGenerator<ItemBatch> {
  for await (const batch of batches) {
    tally.emptyValues += batch.emptyValues;
    if (batch.count > 0) yield batch;
  }
}

function countItems(file: InputFile, batches: AsyncIterable<ItemBatch>): Promise<number> {
  return withProgress('counting', file.sizeBytes, 'item', async (advance) => {
    let items = 0;
    for await (const { count } of batches) {
      items += count;
      advance(file.readBytes, items);
    }
    return items;
  });
}

async function createFilter(
  client: Client,
  key: Key,
  family: FamilyTraits,
  capacity: number,
  errorRate: number,
  { layout, error }: Values,
): Promise<unknown> {
  if (family === BLOOM && layout === undefined && capacity <= MAX_CAPACITY)
    return client.call('BF.RESERVE', key, errorRate, capacity);
  try {
    return await client.call(
      `${family.prefix}.CREATE`,
      key,
      'CAPACITY',
      capacity,
      'ERROR',
      errorRate,
      ...(layout ? ['LAYOUT', layout] : []),
    );
  } catch (cause) {
    if (!(cause instanceof ServerError && cause.isUnknownCommand)) throw cause;
  }
  if (layout === 'classic') return client.call('BF.RESERVE', key, errorRate, capacity);
  if (family === BLOOM || error !== undefined)
    fail(Exit.failed, `${client.address} is not Bloomery, and cannot make such a filter`);
  // RedisBloom's cuckoo filter starts to refuse items at about half of its capacity.
  return client.call('CF.RESERVE', key, Math.min(2 * capacity, MAX_CAPACITY), 'EXPANSION', 2);
}

/** NOCREATE, so that a filter deleted meanwhile is an error rather than a new, partial one. */
async function addBatch(
  client: Client,
  key: Key,
  { prefix }: FamilyTraits,
  batch: ItemBatch,
): Promise<void> {
  const replies = throwErrorsIn(
    (await client.send(
      commandWith([`${prefix}.INSERT`, key, 'NOCREATE', 'ITEMS'], batch),
    )) as Reply[],
  );
  if (replies.includes(-1))
    fail(Exit.failed, 'the filter is full, or one item is repeated more often than it can hold');
}
