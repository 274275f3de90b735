// What is stored of a k-mer filter, as docs/formats.md describes it.

import { INVALID_SYMBOL, MAX_K, MAX_SHARD_HASHES, MAX_SMERS } from '../../kernel/index.ts';
import { checkFormat } from '../errors.ts';
import { encodeHeader, hasPreamble, PREAMBLE_BYTES } from '../headers/native-header.ts';
import { Packed } from '../headers/packed.ts';

export const KMER_TYPE = 'BMYkmer--';
export const MAX_SHARDS = 2 ** 32 - 1;

export interface Alphabet {
  readonly name: string;
  readonly letters: string;
  readonly symbolBits: number;
  /** For each byte, its letter's place in either case, or INVALID_SYMBOL. */
  readonly codes: Uint8Array;
  readonly defaults: { readonly k: number; readonly s: number; readonly m: number };
}

function alphabet(name: string, letters: string, defaults: Alphabet['defaults']): Alphabet {
  const codes = new Uint8Array(256).fill(INVALID_SYMBOL);
  for (const [code, letter] of [...letters].entries()) {
    codes[letter.charCodeAt(0)] = code;
    codes[letter.toLowerCase().charCodeAt(0)] = code;
  }
  return { name, letters, codes, defaults, symbolBits: Math.ceil(Math.log2(letters.length)) };
}

/** In this order a base's complement is its code with both bits flipped. */
export const DNA = alphabet('DNA', 'ACGT', { k: 31, s: 28, m: 16 });
/** An alphabet's place here is its number in stored headers. */
export const ALPHABETS = [DNA, alphabet('PROTEIN', 'ACDEFGHIKLMNPQRSTVWY', { k: 12, s: 10, m: 7 })];

/** How a sequence is cut up. */
export interface Windowing {
  readonly k: number;
  readonly s: number;
  readonly m: number;
  readonly alphabet: Alphabet;
  readonly isCanonical: boolean;
}

export interface KmerShape extends Windowing {
  readonly hashes: number;
  readonly shards: number;
  readonly capacity: number;
  readonly errorRate: number;
}

/** An s-mer or an m-mer must fit in 64 bits. */
export function longestWord({ symbolBits }: Alphabet): number {
  return Math.floor(64 / symbolBits);
}

export function faultOf({ k, s, m, alphabet, isCanonical }: Windowing): string | undefined {
  const longest = Math.min(k, longestWord(alphabet));
  const maxK = Math.min(MAX_K, longestWord(alphabet) + MAX_SMERS - 1);
  if (k < 1 || k > maxK) return `K must be from 1 to ${maxK}`;
  if (s < 1 || s > longest || k - s >= MAX_SMERS)
    return `S must be from ${Math.max(1, k - MAX_SMERS + 1)} to ${longest} with this K`;
  if (m < 1 || m > longest) return `M must be from 1 to ${longest} with this K`;
  return isCanonical && alphabet !== DNA
    ? 'only DNA has a reverse complement, so only DNA can be CANONICAL'
    : undefined;
}

const HEAD = new Packed({
  k: 'u8',
  s: 'u8',
  m: 'u8',
  alphabet: 'u8',
  canonical: 'u8',
  hashes: 'u8',
  shards: 'u32',
  capacity: 'u64',
  errorRate: 'f64',
  items: 'count',
});

export function encodeKmerHeader(shape: KmerShape, items: number): Buffer {
  const head = HEAD.pack(shape, {
    alphabet: ALPHABETS.indexOf(shape.alphabet),
    canonical: Number(shape.isCanonical),
    items,
  });
  return encodeHeader(KMER_TYPE, [head]);
}

export function decodeKmerHeader(header: Buffer): { shape: KmerShape; items: number } {
  checkFormat(hasPreamble(header, KMER_TYPE), 'the header is not that of a k-mer filter');
  const [{ items, canonical, ...head }] = HEAD.unpackAll(header, PREAMBLE_BYTES, 1);
  checkFormat(head.alphabet < ALPHABETS.length && canonical <= 1, 'the alphabet is unknown');
  const shape = { ...head, alphabet: ALPHABETS[head.alphabet], isCanonical: canonical === 1 };
  checkFormat(faultOf(shape) === undefined, 'K, S or M is out of range');
  checkFormat(
    head.hashes >= 1 && head.hashes <= MAX_SHARD_HASHES && head.shards >= 1,
    'the hashes or shards are out of range',
  );
  checkFormat(
    head.capacity >= 1 && head.errorRate > 0 && head.errorRate < 1,
    'the capacity or error rate is out of range',
  );
  return { shape, items };
}
