import fs from 'node:fs';
import { BLOOM, CUCKOO } from '../../filters/families/traits.ts';
import { counted } from '../../text/figures.ts';
import { INPUT_OPTIONS, VALUE_OPTIONS } from '../input/options.ts';
import { ItemSource } from '../input/sources/item-source.ts';
import { DRY_RUN, previewItems } from '../input/sources/preview.ts';
import { readAhead } from '../input/streams.ts';
import { type Argument, Client } from '../remote/client.ts';
import { createFilter, createSuccessor, type Wanted } from '../remote/create.ts';
import { CONNECTION_OPTIONS } from '../remote/endpoint.ts';
import { fuseOptions } from '../remote/fuse.ts';
import {
  Aside,
  expiryOf,
  fillFilter,
  findFamily,
  type Key,
  refuseEmpty,
  requireComplete,
  requireItemType,
} from '../remote/keys.ts';
import { Loader } from '../remote/loader.ts';
import { warnIfOverfull } from '../remote/rate-check.ts';
import { RemoteRebuild } from '../remote/rebuild.ts';
import type { RemoteFilter } from '../remote/scandump.ts';
import { Exit, fail, reporting } from '../shell/failure.ts';
import { note, print, withProgress } from '../shell/output.ts';
import { parseSize, type Subcommand } from '../shell/subcommand.ts';

export const load: Subcommand = {
  name: 'load',
  operands: ['KEY', 'FILE...'],
  summary:
    'Adds the items of files to a filter, which it creates if need be. A FILE may be gzipped, or - for stdin.',
  options: {
    ...INPUT_OPTIONS,
    ...VALUE_OPTIONS,
    ...DRY_RUN,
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
      help: "A new filter's layout; by default RedisBloom's, which Redis can load too. fuse is the smallest.",
    },
    parts: {
      value: 'N',
      help: 'Split a new filter into so many parts, which a cluster spreads over its shards.',
    },
    cuckoo: { help: 'Make a new filter a cuckoo filter.' },
    replace: {
      help: "Build a new filter aside, with the old one's settings, and swap it in once it is whole.",
    },
    ...CONNECTION_OPTIONS,
  },

  async run([key, ...paths], values) {
    if (values.cuckoo && values.layout)
      fail(Exit.usage, '--layout is for Bloom filters, so it cannot go with --cuckoo');
    const size = parseSize(values);
    const source = new ItemSource(paths, values);
    if (values['dry-run']) return previewItems(source);
    if (
      /\.(csv|tsv|txt|jsonl?|parquet|gz)$/i.test(key) &&
      !paths.includes(key) &&
      fs.existsSync(key)
    )
      note(`${key} is taken as the filter's name, and that file is not loaded`);
    const client = await Client.connect(values, key);

    const existing = await findFamily(client, key);
    if (existing?.input === 'sequences')
      fail(Exit.failed, `${key} is a ${existing.label} filter: use "bloomery kmer load"`);
    if (values.cuckoo && existing === BLOOM && !values.replace)
      fail(Exit.failed, `${key} is a Bloom filter: --replace would swap it for a cuckoo filter`);
    if (existing && !values.replace) await requireComplete(client, key);
    const family = values.cuckoo
      ? CUCKOO
      : values.layout && values.replace
        ? BLOOM
        : (existing ?? BLOOM);
    if (
      existing &&
      !values.replace &&
      (values.capacity ?? values.error ?? values.layout ?? values.parts)
    )
      note(
        `${key} exists, so it keeps its own capacity, rate and layout${values.parts ? ', and is not split anew' : ''}`,
      );

    const { itemType } = source.options;
    if (existing)
      source.defaultTo(await requireItemType(client, key, values.replace ? undefined : itemType));

    const [remote, replaces] = [{ client, key, family }, values.replace !== undefined];
    const old = existing && { ...remote, family: existing };
    const wanted = { ...size, layout: values.layout, itemType };
    const isNewBloom = family === BLOOM && (replaces || !old);
    const asFuse = isNewBloom ? await fuseOptions(wanted, old) : undefined;
    if (asFuse && size.capacity !== undefined)
      note('a fuse is sized by its items, so --capacity is not used');
    const items = await (asFuse
      ? loadFuse(remote, source, asFuse, replaces)
      : loadItems(remote, source, wanted, old, replaces));
    if (source.emptyValues > 0) note(`${counted(source.emptyValues, 'row')} had no value to load`);
    await warnIfOverfull(remote, items);
    await print(`loaded ${counted(items, 'item')} into ${key}\n`);
  },
};

/** These two return how many items they loaded. */
async function loadItems(
  remote: RemoteFilter,
  source: ItemSource,
  wanted: Omit<Wanted, 'items'>,
  old: RemoteFilter | undefined,
  replaces: boolean,
): Promise<number> {
  const [{ client, key }, { files }] = [remote, source];
  let input = source.batches();
  const create = async (name: Key): Promise<void> => {
    const counts = wanted.capacity === undefined && files.isRereadable;
    const sized = { ...wanted, items: counts ? await source.count() : undefined };
    input = await requireItems(input, files.name);
    const created = { ...remote, key: name };
    await (old ? createSuccessor(created, old, sized) : createFilter(created, sized));
  };
  const loader = new Loader(files.all.length > 1);
  const fill = (name: Key): Promise<void> =>
    withProgress('loading', files.sizeBytes, 'item', (advance) =>
      loader.load({ ...remote, key: name }, input, () => advance(files.readBytes, loader.items)),
    );
  await reporting(
    () => (replaces ? `${key} is unchanged` : loader.progress),
    () => fillFilter(client, key, { exists: old !== undefined, replaces, create }, fill),
  );
  return loader.items;
}

async function loadFuse(
  remote: RemoteFilter,
  source: ItemSource,
  options: readonly Argument[],
  replaces: boolean,
): Promise<number> {
  const [{ client, key }, { files }] = [remote, source];
  const aside = new Aside(client, key);
  const job = new RemoteRebuild({ ...remote, key: aside.key });
  const build = async (): Promise<void> => {
    const input = await requireItems(source.batches(), files.name);
    await job.status();
    await job.begin(options, false);
    await aside.guard();
    await withProgress('loading', files.sizeBytes, 'item', (advance) =>
      job.fill(input, () => advance(files.readBytes, job.items)),
    );
    await job.commit(true);
    await aside.publish(replaces, await expiryOf(client, key));
  };
  await reporting(
    () => (replaces ? `${key} is unchanged` : 'nothing was loaded'),
    () => build().finally(() => aside.discard()),
  );
  return job.items;
}

async function requireItems(
  batches: ReturnType<ItemSource['batches']>,
  name: string,
): Promise<ReturnType<ItemSource['batches']>> {
  const [first, whole] = await readAhead(batches, () => true);
  return first.length > 0 ? whole : refuseEmpty(name, 'items');
}
