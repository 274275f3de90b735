// The commands that wrote test/fixtures/formats/v1. They must not change.

import { numbered } from './random.js';

export const WRITTEN_AT_MS = 1_800_000_000_000;
export const ITEMS = [...numbered('item', 60), '', '\x00\xff', 'long'.repeat(25)];
export const SEQUENCES = {
  'kmer:dna': 'GATTACAGATTACCAGGCTTAACGTGCATGCCGTAAGCTTAGGCTAACGTTTAGC',
  'kmer:canonical': 'GATTACAGATTACCAGGCTTAACGTGCATGCCGTAAGCTTAGGCTAACGTTTAGC',
  'kmer:protein': 'MKWVTFISLLLLFSSAYSRGVFRRDTHKSEIAHRFKDLGE',
};

const GROWING = ['classic', 'block32', 'block64', 'block512', 'multiblock32', 'multiblock64'];

export const CREATIONS = [
  'BF.RESERVE bf:redis 0.01 20',
  ...[...GROWING, 'counting'].map(
    (layout) => `BF.CREATE bf:${layout} CAPACITY 20 ERROR 0.05 LAYOUT ${layout}`,
  ),
  'BF.CREATE bf:stride CAPACITY 100 BITS 2048 HASHES 9 LAYOUT multiblock32 STRIDE 1 SEED 7',
  'BF.CREATE bf:nonscaling CAPACITY 100 ERROR 0.01 NONSCALING',
  'BF.CREATE bf:keep CAPACITY 70 ERROR 0.01 KEEP',
  'BF.CREATE bf:window CAPACITY 100 ERROR 0.01 WINDOW 3600',
  'BF.CREATE bf:guava CAPACITY 100 ERROR 0.01 LAYOUT guava',
  'BF.CREATE bf:firestore CAPACITY 100 ERROR 0.01 LAYOUT firestore',
  'CF.RESERVE cf:redis 32 EXPANSION 2',
  'CF.CREATE cf:packed CAPACITY 4 ERROR 0.001 EX 3600',
  'KMER.RESERVE kmer:dna 0.01 100',
  'KMER.RESERVE kmer:canonical 0.01 100 K 21 CANONICAL',
  'KMER.RESERVE kmer:protein 0.01 100 ALPHABET PROTEIN',
];

export const KEYS = CREATIONS.map((command) => command.split(' ')[1]);

/** The command that adds a key's contents. */
export function fillOf(key) {
  if (key in SEQUENCES) return ['KMER.ADD', key, SEQUENCES[key]];
  return [`${key.slice(0, 2)}.INSERT`, key, 'NOCREATE', 'ITEMS', ...ITEMS];
}
