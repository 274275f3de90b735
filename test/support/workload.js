import { numbered, range } from './random.js';

const FAR_FUTURE_MS = 4_102_444_800_000;

const NATIVE_OPTIONS = [
  'SEED 7',
  'LAYOUT block64 STRIDE 1',
  'LAYOUT block512',
  'LAYOUT multiblock32',
  'LAYOUT counting',
  'LAYOUT guava',
  'KEEP',
  'AS folded',
  'AS integer LAYOUT counting',
];

/** A random write of any kind. Its effect depends on nothing but the writes before it. */
export function randomWrite({ below, pick }) {
  const item = () => `${pick(['item', 'item', 'Ítem', '0'])}${below(5000)}`;
  const items = () => range(1 + below(pick([3, 60, 600])), item);
  const bloom = () => `b${below(4)}`;
  const cuckoo = () => `c${below(3)}`;
  const key = () => pick([bloom, cuckoo])();
  return pick([
    () => ['BF.ADD', bloom(), item()],
    () => ['BF.MADD', bloom(), ...items()],
    () => ['BF.MADD', bloom(), ...items()],
    () => ['BF.INSERT', bloom(), 'CAPACITY', 50, 'NONSCALING', 'ITEMS', ...items()],
    () => ['BF.RESERVE', bloom(), 0.01, pick([10, 500, 40_000])],
    () => ['BF.LOADCHUNK', bloom(), 9, 'abcdefgh'],
    () => ['CF.RESERVE', cuckoo(), pick([16, 40_000]), 'EXPANSION', pick([0, 1])],
    () => [pick(['CF.ADD', 'CF.ADDNX', 'CF.DEL']), cuckoo(), item()],
    () => [pick(['CF.INSERT', 'CF.INSERTNX']), cuckoo(), 'ITEMS', ...items()],
    () => ['CF.MDEL', cuckoo(), ...items()],
    () => ['CF.COMPACT', cuckoo()],
    () => [
      'BF.CREATE',
      bloom(),
      'CAPACITY',
      pick([40, 20_000]),
      ...pick(NATIVE_OPTIONS).split(' '),
    ],
    () => ['BF.CREATE', bloom(), 'CAPACITY', 40, ...pick(NATIVE_OPTIONS).split(' ')],
    () => ['BF.DEL', bloom(), ...items()],
    () =>
      below(4) === 0
        ? ['BF.MADD', bloom(), ...numbered('many', 6000, below(1e6))]
        : ['BF.ADD', bloom(), item()],
    () => ['BF.MERGE', pick(['UNION', 'INTERSECT']), bloom(), bloom(), bloom()],
    () => ['BF.IMPORT', bloom(), 'FIRESTORE', '{"bits":{"bitmap":"AAECAwQFBgc="},"hashCount":2}'],
    () => [
      'CF.CREATE',
      cuckoo(),
      'CAPACITY',
      pick([50, 20_000]),
      'ERROR',
      0.01,
      'AS',
      pick(['bytes', 'folded']),
    ],
    () => ['CF.MERGE', pick(['UNION', 'SUBTRACT']), cuckoo(), cuckoo(), cuckoo()],
    () =>
      pick([
        ['BF.CLEAR', bloom()],
        ['CF.CLEAR', cuckoo()],
      ]),
    () => ['DEL', key()],
    () => [
      'KMER.ADD',
      'dna',
      ...range(1 + below(3), () => range(below(200), () => pick('ACGT')).join('')),
    ],
    () => (below(9) === 0 ? ['KMER.CLEAR', 'dna'] : ['KMER.RESERVE', 'dna', 0.05, 20_000]),
    () => [pick(['DEL', 'PERSIST']), key()],
    () => [pick(['RENAME', 'RENAMENX', 'COPY']), key(), key()],
    () => ['COPY', key(), key(), 'DB', 2, 'REPLACE'],
    () => ['MOVE', key(), 1],
    () => ['PEXPIREAT', key(), pick([1, FAR_FUTURE_MS + below(1000)])],
    () => (below(20) === 0 ? [pick(['FLUSHDB', 'FLUSHALL'])] : ['BF.ADD', bloom(), item()]),
  ])();
}

/** A read that runs in slices, on the keys that random writes use. */
export function randomLongRead({ below, pick }) {
  const [bloom, cuckoo] = [`b${below(4)}`, `c${below(3)}`];
  return pick([`BF.STATS ${bloom}`, `BF.COMPARE b0 ${bloom}`, `CF.COMPARE c0 ${cuckoo}`]);
}

/** One write, or a transaction of several. */
export function randomUnit(random) {
  if (random.below(6) > 0) return [randomWrite(random)];
  return [['MULTI'], ...range(2 + random.below(3), () => randomWrite(random)), ['EXEC']];
}

/** Commands that create, and fill, a filter of each kind. Each key is named after its kind. */
export const SAMPLE_FILTERS = [
  'BF.INSERT bloom CAPACITY 2 ITEMS a b c',
  'CF.INSERT cuckoo CAPACITY 4 ITEMS a b c d e',
  ...Object.entries({
    multiblock: 'LAYOUT multiblock32 SEED 1',
    counting: 'LAYOUT counting',
    keep: 'KEEP',
    window: 'WINDOW 100000',
    guava: 'LAYOUT guava',
  }).flatMap(([key, options]) => [
    `BF.CREATE ${key} CAPACITY 2 ${options}`,
    `BF.MADD ${key} a b c`,
  ]),
  'CF.CREATE packed CAPACITY 2 ERROR 0.01',
  'CF.INSERT packed ITEMS a b c',
  'KMER.RESERVE kmers 0.1 10 K 9 CANONICAL',
  'KMER.ADD kmers GATTACAGATTACCA',
];

/** Filters, under the keys that random writes use, too large for a snapshot to copy at once. */
export const LARGE_FILTERS = [
  'DEL b0 b1 b2 b3 c0 c1',
  'BF.CREATE b2 CAPACITY 400000 LAYOUT multiblock32',
  'BF.CREATE b3 CAPACITY 50000 LAYOUT block64 KEEP',
  'CF.CREATE c1 CAPACITY 30000 ERROR 0.001',
  'BF.RESERVE b0 0.01 1500000',
  'BF.RESERVE b1 0.01 30000',
  'CF.RESERVE c0 1000000',
];
