import {
  decoding,
  integerIn,
  NOT_AN_INTEGER,
  NOT_FOUND,
  refuse,
} from '../engine/arguments/errors.ts';
import { Options, parseRate } from '../engine/arguments/options.ts';
import type { Call } from '../engine/call/call.ts';
import { ALWAYS, type Command, type Group } from '../engine/table/command.ts';
import { FIRST_KEY } from '../engine/table/keys.ts';
import { MAX_CAPACITY } from '../filters/bloom/plan.ts';
import { HEADER_CURSOR, writeChunk } from '../filters/chunks/chunks.ts';
import { KMER } from '../filters/families/traits.ts';
import { isKmer, KmerFilter, STEP_LETTERS } from '../filters/kmer/kmer-filter.ts';
import { planKmers } from '../filters/kmer/sizing.ts';
import { ALPHABETS, longestWord, type Windowing } from '../filters/kmer/state.ts';
import { MAX_K, MAX_SMERS, runToEnd, SHARD_BYTES } from '../kernel/index.ts';
import { Double } from '../protocol/reply-writer.ts';
import type { Request } from '../protocol/request.ts';
import { writeInSteps } from './filters/batches.ts';
import { forecastHeader, LOADCHUNK, replyWithChunk, SCANDUMP } from './filters/chunk-commands.ts';
import { clearCommand } from './filters/family-commands.ts';
import { FilterAccess } from './filters/filter-access.ts';

const MIN_ERROR_RATE = 1e-9;
const BAD_DATA = 'ERR received bad data';
const access = new FilterAccess(isKmer, 'KMER.LOADCHUNK');

const hasLongText = ({ args }: Call): boolean => args.sizeBytes > STEP_LETTERS;

const reserve: Command = {
  name: 'kmer.reserve',
  syntax:
    'key error:double capacity:int [K k:int] [S s:int] [M m:int] [ALPHABET (DNA | PROTEIN)] [CANONICAL]',
  summary: 'Creates a filter for a number of k-mers and a false-positive rate on random k-mers.',
  arity: -4,
  flags: ['write', 'denyoom'],
  keys: FIRST_KEY,
  isLong: ALWAYS,
  forecast: ({ args }, forecast) =>
    forecast.createIfMissing(args.text(1), (heap) => new KmerFilter(runToEnd(planOf(args)), heap)),
  *run(call) {
    const planning = planOf(call.args);
    access.requireUnused(call);
    const shape = yield* planning;
    access.create(call, (heap) => new KmerFilter(shape, heap));
    call.reply.ok();
  },
};

function planOf(args: Request): ReturnType<typeof planKmers> {
  const errorRate = parseRate(args, 2, 'the error rate', MIN_ERROR_RATE);
  const capacity = integerIn(
    args,
    3,
    1,
    MAX_CAPACITY,
    `ERR the capacity must be an integer from 1 to ${MAX_CAPACITY}`,
  );
  const windowing = parseWindowing(args);
  return planKmers(windowing, capacity, errorRate);
}

/** If S or M is not given, its default is derived from K. */
function parseWindowing(args: Request): Windowing {
  const options = new Options(args, 4, {
    K: 'value',
    S: 'value',
    M: 'value',
    ALPHABET: 'value',
    CANONICAL: 'flag',
  });
  const name = options.text('ALPHABET')?.toUpperCase() ?? 'DNA';
  const alphabet =
    ALPHABETS.find((known) => known.name === name) ?? refuse('ERR ALPHABET must be DNA or PROTEIN');
  const { defaults } = alphabet;
  const k = options.integer('K', 1, MAX_K) ?? defaults.k;
  const s =
    options.integer('S', 1, MAX_K) ??
    Math.max(1, k - MAX_SMERS + 1, Math.min(k - (defaults.k - defaults.s), longestWord(alphabet)));
  const m = options.integer('M', 1, MAX_K) ?? Math.min(defaults.m, s);
  return { k, s, m, alphabet, isCanonical: options.has('CANONICAL') };
}

const add: Command = {
  name: 'kmer.add',
  syntax: 'key sequence...',
  summary: 'Adds the k-mers of each sequence, and returns how many k-mers each has.',
  arity: -3,
  flags: ['write', 'denyoom'],
  keys: FIRST_KEY,
  isLong: hasLongText,
  *run(call) {
    const filter = access.findForAdd(call)?.filter ?? refuse(NOT_FOUND);
    const { kmers, added } = yield* filter.add(call.args, 2);
    if (added > 0) call.recordRequest();
    call.reply.array(kmers.length);
    yield* writeInSteps(0, kmers.length, (start, end) => {
      for (const count of kmers.subarray(start, end)) call.reply.integer(count);
    });
  },
};

const query: Command = {
  name: 'kmer.query',
  syntax: 'key sequence...',
  summary: 'Returns, for each sequence, its number of k-mers and how many of them may be present.',
  arity: -3,
  flags: ['readonly'],
  keys: FIRST_KEY,
  isLong: hasLongText,
  *run(call) {
    const { reply } = call;
    const { kmers, hits } = yield* access.get(call).query(call.args, 2);
    reply.array(kmers.length);
    yield* writeInSteps(0, kmers.length, (start, end) => {
      for (let index = start; index < end; index++) {
        reply.array(2);
        reply.integer(kmers[index]);
        reply.integer(hits[index]);
      }
    });
  },
};

const hits: Command = {
  name: 'kmer.hits',
  syntax: 'key sequence',
  summary:
    'Returns a string with 1 for each window whose k-mer may be present, and 0 for the others.',
  arity: 3,
  flags: ['readonly'],
  keys: FIRST_KEY,
  isLong: hasLongText,
  *run(call) {
    const text = yield* access.get(call).hitsOf(call.args.view(2));
    if (call.isSliced) call.reply.bulkPart(text);
    else call.reply.bulk(text);
  },
};

const info: Command = {
  name: 'kmer.info',
  syntax: 'key',
  summary: "Returns a filter's geometry, its fill, and the error rate that its bits imply.",
  arity: 2,
  flags: ['readonly'],
  keys: FIRST_KEY,
  isLong: ALWAYS,
  *run(call) {
    const filter = access.inspect(call);
    const { k, s, m, alphabet, isCanonical, hashes, shards, capacity, errorRate } = filter.shape;
    const { fill, error } = yield* filter.estimate();
    const size = {
      shards,
      bits: 8 * SHARD_BYTES * shards,
      bytes: SHARD_BYTES * shards,
      hashes,
      capacity,
      items: filter.items,
    };
    const rates = {
      error: new Double(errorRate),
      fill: new Double(fill),
      'estimated-error': new Double(error),
    };
    call.reply.value({
      k,
      s,
      m,
      alphabet: alphabet.name,
      canonical: isCanonical,
      ...size,
      ...rates,
    });
  },
};

const scandump: Command = {
  ...SCANDUMP,
  name: 'kmer.scandump',
  run(call) {
    const filter = access.get(call);
    const cursor = call.args.integer(2) ?? refuse(NOT_AN_INTEGER);
    if (!replyWithChunk(call, filter, cursor)) call.reply.value([0, '']);
  },
};

const loadchunk: Command = {
  ...LOADCHUNK,
  name: 'kmer.loadchunk',
  forecast: forecastHeader(KMER),
  *run(call) {
    const { args, reply } = call;
    const cursor = args.integer(2) ?? refuse(NOT_AN_INTEGER);
    const data = args.view(3);
    if (cursor === HEADER_CURSOR) {
      access.createFromHeader(call, (heap) =>
        decoding(BAD_DATA, () => KmerFilter.fromHeader(data, heap)),
      );
    } else {
      const filter = access.findToOverwrite(call) ?? refuse(NOT_FOUND);
      if ((yield* writeChunk(filter, cursor - data.length - 1, data)) !== 'written')
        refuse('ERR the chunk lies outside the filter');
      call.recordRequest();
    }
    reply.ok();
  },
};

export const kmerGroup: Group = {
  name: 'kmer',
  title: 'Sequence filters',
  commands: [
    reserve,
    add,
    query,
    hits,
    info,
    clearCommand('kmer.clear', access),
    scandump,
    loadchunk,
  ],
};
