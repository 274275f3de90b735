import { KMER } from '../../filters/families/traits.ts';
import type { KmerFilter } from '../../filters/kmer/kmer-filter.ts';
import { faultOf, type KmerShape } from '../../filters/kmer/state.ts';
import { counted } from '../../text/figures.ts';
import { DRY_RUN } from '../input/sources/preview.ts';
import { SequenceSource } from '../input/sources/sequence-source.ts';
import { Client } from '../remote/client.ts';
import { CONNECTION_OPTIONS } from '../remote/endpoint.ts';
import {
  fillFilter,
  findFamily,
  type Key,
  refuseEmpty,
  requireComplete,
  requireFamily,
} from '../remote/keys.ts';
import { sendPieces } from '../remote/pieces.ts';
import { warnIfOverfull } from '../remote/rate-check.ts';
import { readOutline } from '../remote/scandump.ts';
import { Exit, fail, reporting } from '../shell/failure.ts';
import { note, print } from '../shell/output.ts';
import { DEFAULT_RATE, parseSize, type Subcommand, type Values } from '../shell/subcommand.ts';

const SHAPE_OPTIONS = ['k', 's', 'm', 'alphabet'];

export const kmerLoad: Subcommand = {
  name: 'kmer load',
  operands: ['KEY', 'FILE...'],
  summary: 'Adds the k-mers of FASTA or FASTQ files to a filter, which it creates if need be.',
  options: {
    capacity: {
      value: 'N',
      help: "A new filter's k-mers, such as 5M; by default, the file's symbols.",
    },
    error: { value: 'RATE', help: "A new filter's false-positive rate; 1% by default." },
    k: { value: 'N', help: 'Symbols in a k-mer; 31 for DNA by default.' },
    s: { value: 'N', help: 'Symbols in an s-mer.' },
    m: { value: 'N', help: 'Symbols in a minimizer.' },
    alphabet: { value: 'NAME', help: 'dna or protein.' },
    canonical: { help: 'Make a k-mer and its reverse complement the same.' },
    replace: {
      help: "Build a new filter aside, with the old one's settings, and swap it in once it is whole.",
    },
    ...DRY_RUN,
    ...CONNECTION_OPTIONS,
  },

  async run([key, ...paths], values) {
    const size = parseSize(values);
    const source = new SequenceSource(paths);
    if (values['dry-run']) return source.preview();
    const client = await Client.connect(values, key);
    const existing = await findFamily(client, key);
    if (existing && existing !== KMER)
      fail(Exit.failed, `${key} is a ${existing.name} filter, not a k-mer filter`);
    if (existing && !values.replace) await requireComplete(client, key);
    if (
      existing &&
      !values.replace &&
      [...SHAPE_OPTIONS, 'canonical', 'capacity', 'error'].some((name) => values[name])
    )
      note(`${key} exists, so it keeps its own parameters`);

    const create = async (name: Key): Promise<void> => {
      const old =
        existing && ((await readOutline({ client, key, family: KMER })).filter as KmerFilter).shape;
      const counts = size.capacity === undefined && (source.files.isRereadable || !old);
      const symbols = counts ? await countSymbols(source) : 0;
      const capacity = size.capacity ?? Math.max(symbols, old?.capacity ?? 0);
      const errorRate = size.errorRate ?? old?.errorRate ?? DEFAULT_RATE;
      await client.call('KMER.RESERVE', name, errorRate, capacity, ...shapeOptions(values, old));
    };
    const tally = { records: 0, kmers: 0 };
    const loaded = (): string =>
      `${counted(tally.kmers, 'k-mer')} of ${counted(tally.records, 'record')}`;
    const replaces = values.replace !== undefined;
    const fill = async (name: Key): Promise<void> => {
      await sendPieces(client, 'KMER.ADD', name, source, (replies, pieces) => {
        for (const kmers of replies) tally.kmers += Number(kmers);
        tally.records += pieces.filter(({ endsRecord }) => endsRecord).length;
      });
      if (tally.kmers === 0 && (replaces || !existing)) refuseEmpty(source.files.name, 'k-mers');
    };
    await reporting(
      () => (replaces ? `${key} is unchanged` : `at least ${loaded()} loaded`),
      () => fillFilter(client, key, { exists: existing !== undefined, replaces, create }, fill),
    );
    await warnIfOverfull({ client, key, family: KMER }, tally.kmers);
    await print(`loaded ${loaded()} into ${key}\n`);
  },
};

export const kmerQuery: Subcommand = {
  name: 'kmer query',
  operands: ['KEY', 'FILE...'],
  summary:
    'Prints a TSV row for each record of FASTA or FASTQ files: its name, its k-mers, and how many the filter may hold.',
  options: { ...DRY_RUN, ...CONNECTION_OPTIONS },

  async run([key, ...paths], values) {
    const source = new SequenceSource(paths);
    if (values['dry-run']) return source.preview();
    const client = await Client.connect(values, key);
    if ((await requireFamily(client, key)) !== KMER)
      fail(Exit.failed, `${key} is not a k-mer filter`);
    await requireComplete(client, key);
    let [kmers, hits] = [0, 0];
    await sendPieces(client, 'KMER.QUERY', key, source, (replies, pieces) => {
      let rows = '';
      for (const [index, { name, endsRecord }] of pieces.entries()) {
        const counts = replies[index] as number[];
        [kmers, hits] = [kmers + counts[0], hits + counts[1]];
        if (!endsRecord) continue;
        rows += `${name}\t${kmers}\t${hits}\n`;
        [kmers, hits] = [0, 0];
      }
      return print(Buffer.from(rows, 'latin1'));
    });
  },
};

/** The options of KMER.RESERVE. The flags win, and the rest are kept from an old filter of that alphabet. */
function shapeOptions(values: Values, old: KmerShape | undefined): string[] {
  const isAlike = old && (values.alphabet ?? old.alphabet.name).toUpperCase() === old.alphabet.name;
  const given = Object.fromEntries(
    SHAPE_OPTIONS.flatMap((name) => (values[name] ? [[name, values[name]]] : [])),
  );
  const options = { ...(isAlike && keptShape(old, Number(values.k ?? old.k))), ...given };
  const isCanonical = values.canonical || (isAlike && old.isCanonical);
  return [...Object.entries(options).flat().map(String), ...(isCanonical ? ['CANONICAL'] : [])];
}

/** S and M are left to the server if they do not suit the new K. */
function keptShape(old: KmerShape, k: number): Record<string, string | number> {
  const { s, m, alphabet } = old;
  const suits = faultOf({ ...old, k }) === undefined;
  if (!suits) note(`the old S of ${s} and M of ${m} do not suit a K of ${k}, so they are not kept`);
  return { k, alphabet: alphabet.name, ...(suits && { s, m }) };
}

/** A k-mer filter cannot grow, so its size is never guessed. */
async function countSymbols(source: SequenceSource): Promise<number> {
  const { name, isRereadable } = source.files;
  if (!isRereadable)
    fail(Exit.usage, `a new filter needs --capacity, since ${name} cannot be counted first`);
  return (await source.countSymbols()) || refuseEmpty(name, 'k-mers');
}
