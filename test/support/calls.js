// Random calls of any command, made from the syntax in the command table. Most are valid.

import { parseSyntax } from '../../engine/arguments/syntax.ts';
import { LAYOUTS } from '../../filters/layouts/index.ts';
import { range } from './random.js';
import { randomSequence } from './sequences.js';

const NOISE = [
  '',
  '0',
  '-1',
  '1000',
  '0.5',
  '1e-30',
  'inf',
  '4294967296',
  '9223372036854775807',
  '\0\xff',
  'ITEMS',
];

/** The keys of the sample filters by the commands that suit them, and their twins, which can be merged with them. */
export const KEYS_BY_PREFIX = {
  bf: ['bloom', 'multiblock', 'counting', 'keep', 'window', 'guava', 'fuse', 'parted'],
  cf: ['cuckoo', 'packed', 'packed-parted'],
  kmer: ['kmers'],
};

const LAYOUT_NAMES = LAYOUTS.map(({ name }) => name);
const SETTINGS = [
  ['bf-strict', 'yes'],
  ['bf-strict', 'no'],
  ['bf-auto-create', 'no'],
  ['bf-auto-create', 'yes'],
  ['bf-default-layout', 'block64'],
  ['bf-default-layout', 'classic'],
  ['bf-initial-size', 3],
  ['cf-max-expansions', 3],
  ['cf-max-expansions', 32],
];

/** Values that suit a parameter, by its keyword or else its name. */
const VALUES = {
  item: ({ below, pick }) => pick(['a', 'b', 'c', `item${below(50)}`]),
  sequence: (random) => randomSequence(random, 40),
  LAYOUT: ({ pick }) => pick(LAYOUT_NAMES),
  AS: ({ pick }) => pick(['bytes', 'integer', 'uuid', 'folded']),
  BITS: () => 640,
  K: () => 11,
  S: () => 8,
  M: () => 5,
  TYPE: ({ pick }) => pick(['normal', 'MBbloom--']),
  capacity: ({ pick }) => pick([8, 50]),
  cursor: () => 0,
  iterator: ({ pick }) => pick([0, 1]),
  index: ({ pick }) => pick([0, 0, 0, 1]),
  db: ({ pick }) => pick([0, 1]),
  protover: ({ pick }) => pick([2, 3]),
  username: () => 'default',
  command: () => 'del',
  category: () => 'bloom',
  pattern: ({ pick }) => pick(['*', 'b*']),
  milliseconds: () => 5000,
  'unix-time-seconds': () => 1_900_000_000,
  'unix-time-milliseconds': () => 1_900_000_000_000,
};

/** The commands whose arguments depend on each other. `dumps` has real chunks, payloads and IDs. */
const CALLS = {
  loadchunk: ({ pick }, key, dumps, prefix) => [key(), ...pick(dumps[prefix])],
  restore: ({ pick }, key, dumps) => [key(), pick([0, 5000]), pick(dumps.payloads), 'REPLACE'],
  import: (_, key, dumps) => [key(), 'GUAVA', dumps.guava, 'REPLACE'],
  export: ({ pick }, key) => [pick(['guava', key()]), pick(['GUAVA', 'GUAVA', 'FIRESTORE'])],
  rebuild({ pick, below }, key, { rebuildOf }) {
    const name = key();
    const items = range(1 + below(12), () => `item${below(50)}`);
    const options = [
      [],
      ['CAPACITY', 2, 'NONSCALING'],
      ['ERROR', 0.2],
      ['WINDOW', 8],
      ['LAYOUT', 'fuse'],
      ['PARTS', 2],
      ['EX', 8],
      ['RESTART'],
    ];
    const [begin, add] = [
      ['BEGIN', ...pick(options)],
      ['ADD', rebuildOf(name), ...items],
    ];
    const commit = ['COMMIT', rebuildOf(name), ...pick([[], ['FORCE']])];
    return [name, ...pick([begin, begin, add, add, commit, ['ABORT'], ['STATUS']])];
  },
  filtersource({ pick }, key) {
    const steps = [
      ['CLAIM', 't', pick(['a', 'b'])],
      ['CLAIM', 'u', 'c', 'AUDIT'],
      ['SUSPEND', 't', 'why'],
      ['SAMPLE', 't'],
      ['RELEASE', 't'],
      ['VOUCH', 't', 1, 'p'],
    ];
    return [pick(['followed', 'followed', key()]), ...pick(steps)];
  },
  'config|set': ({ pick }) => pick(SETTINGS),
};

/** A call of a command, with its name. One in six has an argument spoilt, added or left out. */
export function randomCall(random, { name, syntax = '' }, dumps) {
  const { pick, below } = random;
  const [prefix, verb = prefix] = name.split('.');
  const base = pick(KEYS_BY_PREFIX[prefix] ?? Object.values(KEYS_BY_PREFIX).flat());
  const key = () => pick([base, base, base, `${base}:twin`, `${base}:twin`, `new${below(20)}`]);

  const expand = (parameter) => {
    const { flags, token, type, children } = parameter;
    if (flags.includes('optional') && below(3) > 0) return [];
    return range(flags.includes('multiple') ? 1 + below(3) : 1, () => {
      const keyword = token ? [token] : [];
      if (type === 'pure-token') return keyword;
      if (children)
        return [
          ...keyword,
          ...(type === 'oneof' ? expand(pick(children)) : children.flatMap(expand)),
        ];
      const suited = VALUES[token] ?? VALUES[parameter.name];
      const byType = { key, integer: () => pick([1, 2, 8]), double: () => pick([0.01, 0.2]) }[type];
      return [...keyword, (suited ?? byType)?.(random) ?? 'text'];
    }).flat();
  };

  const args = CALLS[verb]?.(random, key, dumps, prefix) ?? parseSyntax(syntax).flatMap(expand);
  if (below(6) === 0)
    args.splice(below(args.length + 1), below(2), ...range(below(2), () => pick(NOISE)));
  return [...name.split('|'), ...args];
}
