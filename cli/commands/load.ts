import fs from 'node:fs';
import { counted } from '../../commands/core/reports/figures.ts';
import { BLOOM, CUCKOO } from '../../filters/families.ts';
import { Exit, fail, reporting } from '../failure.ts';
import { ItemSource } from '../input/item-source.ts';
import { INPUT_OPTIONS } from '../input/options.ts';
import { DRY_RUN, previewItems } from '../input/preview.ts';
import { readAhead } from '../input/streams.ts';
import { note, print, withProgress } from '../output.ts';
import { Client } from '../remote/client.ts';
import { createFilter, createSuccessor } from '../remote/create.ts';
import { CONNECTION_OPTIONS } from '../remote/endpoint.ts';
import { fillFilter, findFamily, type Key, refuseEmpty, requireWhole } from '../remote/keys.ts';
import { Loader } from '../remote/loader.ts';
import { warnIfOverfull } from '../remote/rate-check.ts';
import { parseSize, type Subcommand } from '../subcommand.ts';

export const load: Subcommand = {
  name: 'load',
  operands: ['KEY', 'FILE...'],
  summary:
    'Adds the items of files to a filter, which it creates if need be. A FILE may be gzipped, or - for stdin.',
  options: {
    ...INPUT_OPTIONS,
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
      help: "A new filter's layout; by default RedisBloom's, which Redis can load too.",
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
    const { files } = source;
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
    if (existing && !values.replace) await requireWhole(client, key);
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

    let input = source.batches();
    const create = async (name: Key): Promise<void> => {
      const counts = size.capacity === undefined && files.isRereadable;
      const items = counts ? await source.count() : undefined;
      const [first, whole] = await readAhead(input, () => true);
      if (first.length === 0) refuseEmpty(files.name, 'items');
      input = whole;
      const [remote, wanted] = [
        { client, key: name, family },
        { ...size, layout: values.layout, items },
      ];
      await (existing
        ? createSuccessor(remote, { client, key, family: existing }, wanted)
        : createFilter(remote, wanted));
    };
    const loader = new Loader(files.all.length > 1);
    const fill = (name: Key): Promise<void> =>
      withProgress('loading', files.sizeBytes, 'item', (advance) =>
        loader.load({ client, key: name, family }, input, () =>
          advance(files.readBytes, loader.items),
        ),
      );
    const replaces = values.replace !== undefined;
    await reporting(
      () => (replaces ? `${key} is unchanged` : loader.progress),
      () => fillFilter(client, key, { exists: existing !== undefined, replaces, create }, fill),
    );
    if (source.emptyValues > 0) note(`${counted(source.emptyValues, 'row')} had no value to load`);
    await warnIfOverfull({ client, key, family }, loader.items);
    await print(`loaded ${counted(loader.items, 'item')} into ${key}\n`);
  },
};
