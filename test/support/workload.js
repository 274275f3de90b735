import { range } from './random.js';

const FAR_FUTURE_MS = 4_102_444_800_000;

/** A random write of any kind. Its effect depends on nothing but the writes before it. */
export function randomWrite({ below, pick }) {
  const item = () => `item${below(5000)}`;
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
    () => [pick(['DEL', 'PERSIST']), key()],
    () => [pick(['RENAME', 'RENAMENX', 'COPY']), key(), key()],
    () => ['COPY', key(), key(), 'DB', 2, 'REPLACE'],
    () => ['MOVE', key(), 1],
    () => ['PEXPIREAT', key(), pick([1, FAR_FUTURE_MS + below(1000)])],
    () => (below(20) === 0 ? [pick(['FLUSHDB', 'FLUSHALL'])] : ['BF.ADD', bloom(), item()]),
  ])();
}

/** One write, or a transaction of several. */
export function randomUnit(random) {
  if (random.below(6) > 0) return [randomWrite(random)];
  return [['MULTI'], ...range(2 + random.below(3), () => randomWrite(random)), ['EXEC']];
}

/** A command that creates each kind of filter. */
export const SAMPLE_FILTERS = [
  'BF.INSERT bloom CAPACITY 2 ITEMS a b c',
  'CF.INSERT cuckoo CAPACITY 4 ITEMS a b c d e',
];

/** Filters, under the keys that random writes use, too large for a snapshot to copy at once. */
export const LARGE_FILTERS = [
  'DEL b0 b1 c0',
  'BF.RESERVE b0 0.01 1500000',
  'BF.RESERVE b1 0.01 30000',
  'CF.RESERVE c0 1000000',
];
